"""The manual's tables of keys are those of the declarations. Run this file as a script to write them again."""

import re
from pathlib import Path

from shoal.systems.scenarios.reference import keys_in, kinds_in, table_names

PAGE = Path(__file__).parents[2] / "docs" / "scenarios.md"
GENERATED = re.compile(r"(<!-- (keys|kinds) of (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def row(*cells):
    return "| " + " | ".join(re.sub(r"([|*])", r"\\\1", cell) for cell in cells) + " |\n"


def heading(*titles):
    return row(*titles) + "|---" * len(titles) + "|\n"


def cells_of(entry):
    return f"`{entry.key}`", entry.takes, entry.default, entry.meaning


def keys_table(table):
    return heading("key", "takes", "default", "meaning") + "".join(row(*cells_of(entry)) for entry in keys_in(table))


def kinds_table(table):
    text = heading("kind", "key", "takes", "default", "meaning")
    for kind in kinds_in(table, built_in=True):
        text += row(f"`{kind.name}`", "", "", "", kind.meaning)
        text += "".join(row("", *cells_of(entry)) for entry in kind.keys)
    return text


def current(page):
    def written(found):
        table = keys_table(found[3]) if found[2] == "keys" else kinds_table(found[3])
        return f"{found[1]}\n{table}\n{found[4]}"

    return GENERATED.sub(written, page)


def test_the_tables_are_current():
    page = PAGE.read_text(encoding="utf-8")
    assert page == current(page), f"Write them again: python tests/settings/{Path(__file__).name}"


def test_every_table_is_in_the_manual():
    listed = {(found[2], found[3]) for found in GENERATED.finditer(PAGE.read_text(encoding="utf-8"))}
    # [[agent]] has the keys of [agents], and a name.
    tables = [table for table in table_names() if table != "agent"]
    assert listed == {("keys", table) for table in tables} | {("kinds", table) for table in tables if kinds_in(table)}


def test_every_key_has_its_help():
    entries = [entry for table in table_names() for entry in keys_in(table)]
    entries += [entry for table in table_names() for kind in kinds_in(table, built_in=True) for entry in kind.keys]
    assert len(entries) > 100
    assert [entry.key for entry in entries if not entry.meaning] == []


if __name__ == "__main__":
    PAGE.write_text(current(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
