"""Sphinx settings, for `make docs`. The site's source is the whole repository."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

from cpue import __version__

project, release, copyright = "cpue", __version__, "The cpue developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**", "reports/**", "data/**"]
exclude_patterns = [".*", "out", "**/.ipynb_checkpoints", "**/runs"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_dmath_double_inline = True
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True

autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True

html_theme = "furo"
html_title = "cpue"
html_extra_path = ["site"]
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_math_renderer = "mathml"


def _mathml(display: str) -> Any:
    def visit(translator: Any, node: nodes.Element) -> None:
        try:
            markup = convert(node.astext(), display=display)
        except Exception as error:  # the converter's errors share no base
            raise ValueError(f"{node.source}: cannot draw ${node.astext()}$") from error
        translator.body.append(f'<span class="equation-{display}">{markup}</span>')
        raise nodes.SkipNode

    return visit, None


def _no_constructor(app: Sphinx, kind: str, *_: object) -> tuple[str, None] | None:
    """Results come from the functions, so their own arguments would only mislead."""
    return ("", None) if kind == "class" else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _no_constructor)
    # Browsers draw MathML themselves, so equations need no script and no network.
    app.add_html_math_renderer("mathml", _mathml("inline"), _mathml("block"))
