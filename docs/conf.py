"""Sphinx's settings. `scripts/site` builds the manual."""

import irjax

project, release = "irjax", irjax.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "irjax", False
html_static_path, html_css_files = ["_static"], ["manual.css"]
default_role = "code"  # docstrings mark code as Markdown does
myst_heading_anchors = 2
autodoc_typehints = "none"  # most are private aliases, and the text says what each argument takes
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"


def _without_private_arguments(app: object, what: str, name: str, value: object, _: object, *signature: str) -> object:
    """A class whose fields are private is made by irjax, not by its users."""
    arguments, returned = signature
    public = [part for part in (arguments or "()")[1:-1].split(", ") if not part.startswith("_")]
    if what == "class" and arguments and arguments.startswith("(_"):
        return "", returned
    return (f"({', '.join(public)})" if arguments else arguments), returned


def setup(app: object) -> None:
    app.connect("autodoc-process-signature", _without_private_arguments)  # type: ignore[attr-defined]
