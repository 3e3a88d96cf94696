"""The settings of the manual. Build it with ``sphinx-build -W docs build/html``."""

import importlib.metadata

project = "tenar"
release = importlib.metadata.version("tenar")
copyright = "the tenar developers"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # so that the site needs no other host
    "sphinx_copybutton",
]
myst_enable_extensions = ["dollarmath", "deflist"]
myst_heading_anchors = 3

templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_mock_imports = ["sktime"]
# On some file systems, these would overwrite the pages of the functions.
autosummary_filename_map = {
    "tenar.Fit": "tenar.Fit-class",
    "tenar.Backtest": "tenar.Backtest-class",
}
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = "tenar"
html_static_path = ["_static"]
html_css_files = ["tenar.css"]
html_show_sourcelink = False
html_sidebars = {"index": []}
html_theme_options = {"show_toc_level": 2, "navigation_with_keys": False}
copybutton_selector = "div:not(.highlight-text) > div.highlight > pre"
copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True
