"""Build the manual as a site: `make docs`, or `python docs/build_site.py FOLDER`. A warning or a dead link fails it.

The pages stay plain Markdown. The site's contents follow the README's tables of pages, and its reference follows the
`__all__` of each public module, so neither is written twice.
"""

import importlib
import inspect
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parents[1]
PUBLIC_MODULES = re.findall(r"^\| `(shoal[\w.]*)` \|", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.M)


def contents(pages, options):
    return "\n```{toctree}\n" + options + "\n\n" + "\n".join(pages) + "\n```\n"


def front_page():
    """The README, with a group of the side bar for each heading under which it lists pages."""
    readme = (ROOT / "README.md").read_text("utf-8")
    groups = []
    for section in re.split(r"^#+ ", readme, flags=re.M):
        pages = re.findall(r"^\| \[[^]]+\]\(([\w/-]+)\.md\)", section, re.M)
        if pages:
            groups.append(contents(pages, f":hidden:\n:caption: {section.splitlines()[0]}"))
    return readme + "".join(groups)


def reference_page(name, described):
    """A module's names. `described` has the path under which each object was first shown, and gains these."""
    module = importlib.import_module(name)
    parts = [f"{name}\n{'=' * len(name)}", f".. automodule:: {name}"]
    for member in module.__all__:
        value = getattr(module, member)
        if id(value) in described:
            parts.append(f"``{member}`` is :py:obj:`{described[id(value)]}`.")
        elif inspect.isclass(value):
            inherited = "\n   :inherited-members: object, BaseException" if member == "Model" else ""
            parts.append(f".. autoclass:: {member}\n   :members:{inherited}")
        elif inspect.isfunction(value):
            parts.append(f".. autofunction:: {member}")
        else:
            own_text = getattr(value, "__dict__", {}).get("__doc__") or ""
            parts.append(f".. py:data:: {member}\n\n   " + inspect.cleandoc(own_text).replace("\n", "\n   "))
        described.setdefault(id(value), f"{name}.{member}")
    return "\n\n".join(parts) + "\n"


def stage(folder):
    """Lay out what Sphinx reads."""
    for name in ("docs", "examples", "benchmarks"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("CONTRIBUTING.md", "CITATION.cff", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    (folder / "index.md").write_text(front_page(), "utf-8")
    for page in folder.rglob("*.md"):
        page.write_text(re.sub(r"(\]\([./]*)README\.md", r"\1index.md", page.read_text("utf-8")), "utf-8")

    # The pages in a folder come under the page of the folder's name.
    for page in (folder / "docs").glob("*.md"):
        below = [f"{page.stem}/{part.stem}" for part in sorted(page.with_suffix("").glob("*.md"))]
        if below:
            page.write_text(page.read_text("utf-8") + contents(below, ":hidden:"), "utf-8")

    (folder / "docs" / "reference").mkdir()
    described = {}
    # The top level only repeats names, so it comes last.
    for name in sorted(PUBLIC_MODULES, key=lambda name: name == "shoal"):
        (folder / "docs" / "reference" / f"{name}.rst").write_text(reference_page(name, described), "utf-8")
    with open(folder / "docs" / "reference.md", "a", encoding="utf-8") as page:
        page.write(contents([f"reference/{name}" for name in PUBLIC_MODULES], ":maxdepth: 1"))


def main(target):
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "source")
        stage(source)
        options = [
            "--conf-dir",
            str(ROOT / "docs"),
            "--fail-on-warning",
            "--quiet",
            "--doctree-dir",
            str(Path(folder, "trees")),
        ]
        return build_main([*options, str(source), target])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
