"""Sphinx's settings. `build_site.py` lays out the pages and runs it."""

import re

from shoal import __version__

project = "Shoal"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "literal"
myst_heading_anchors = 4
myst_enable_extensions = ["html_image"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autoclass_content = "both"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
napoleon_use_rtype = False
napoleon_custom_sections = [(title, "params_style") for title in ("Ports", "Variables")] + ["Equations"]
html_theme = "furo"
html_title = f"Shoal {release}"
html_show_copyright = False
html_copy_source = False

AFTER_NAPOLEON = 600
# Text in backticks, or else a sign that reStructuredText would take for markup.
MARKUP = re.compile(r"(`+[^`]*`+|\\.)|([|*]|(?<=\w)_(?!\w))")


def escaped(found):
    if found[2]:
        return "\\" + found[2]
    # Code must be followed by a space, which a backslash hides, as in `Output`s.
    runs_on = found[1].endswith("`") and found.string[found.end() : found.end() + 1].isalnum()
    return found[1] + "\\ " if runs_on else found[1]


def keep_mathematics(app, what, name, value, options, lines):
    """Docstrings are written for `help()`, where |x| is a magnitude and x* an optimum."""
    in_doctest, literal_indent = False, None
    for k, line in enumerate(lines):
        text = line.lstrip()
        indent = len(line) - len(text)
        in_doctest = text.startswith(">>>") or (in_doctest and bool(text))
        if text and literal_indent is not None and indent <= literal_indent:
            literal_indent = None
        if in_doctest or literal_indent is not None or text.startswith("* "):
            continue
        # Napoleon sets the names of a section's entries in bold.
        head, body = re.fullmatch(r"((?:.*\*\*\w[^*]*\*\* )?)(.*)", line, re.DOTALL).groups()
        lines[k] = head + MARKUP.sub(escaped, body)
        if text.endswith("::"):
            literal_indent = indent


def is_shown_elsewhere(app, what, name, value, skip, options):
    """A class that another class offers as an attribute, like MathBoolean.Not, may have an entry of its own."""
    is_public = isinstance(value, type) and not value.__name__.startswith("_") and value.__name__ == name
    return skip or is_public


def setup(app):
    app.connect("autodoc-skip-member", is_shown_elsewhere)
    app.connect("autodoc-process-docstring", keep_mathematics, priority=AFTER_NAPOLEON)
