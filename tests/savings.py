"""One text, as different programs save it."""

import unicodedata

ENCODED = {
    "plain": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-16, big-endian, without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "Windows line ends twice": lambda text: text.replace("\n", "\r\r\n").encode(),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 1).encode(),
    "Ctrl-Z at the end": lambda text: text.encode() + b"\x1a",
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text).encode(),
}


def _semicolons(text):
    return text.replace(",", ";")


def _header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


LAID_OUT = {
    "semicolons": _semicolons,
    "semicolons and decimal commas": lambda text: _semicolons(text).replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "spaces": lambda text: text.replace(",", "   "),
    "spaces and decimal commas": lambda text: text.replace(",", " ").replace(".", ","),
    "a space after each comma": lambda text: text.replace(",", ", "),
    "a tab after each comma": lambda text: text.replace(",", ",\t"),
    "quotes": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
    "quoted decimal commas": lambda text: "".join(
        '"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in text.splitlines()
    ),
    "a title": lambda text: "Sea trial of 3 May; second run\n\n" + text,
    "a padded title": lambda text: "Sea trial,,\n,,\n" + text,
    "details of the export": lambda text: "Exported,2024-05-03\nRows,4\n\n" + text,
    "blank rows": lambda text: "\n" + text.replace("\n", "\n \n,,\n"),
    "a comma at each end": lambda text: text.replace("\n", ",\n"),
    "no last line end": str.rstrip,
    "comments": lambda text: "# one, two; three\n% four\n" + text.replace("\n", "  # five, six\n"),
    "Excel's separator line": lambda text: "sep=|\n" + text.replace(",", "|"),
    "capitals in the header": _header(str.upper),
    "a row of units": _header(lambda header: header + "\n[s],[m],[-]"),
    "a row of groups": _header(lambda header: "Trial,,Result\n" + header),
    "columns reversed": lambda text: "".join(",".join(line.split(",")[::-1]) + "\n" for line in text.splitlines()),
    "a code fence": lambda text: f"```csv\n{text}```\n",
}
"""Changes to a table of three columns with a header, commas and decimal points."""


def saved(folder, content, name="sample.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
