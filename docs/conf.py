"""Sphinx configuration."""

from pymc_sbfa import __version__

project = "pymc-sbfa"
author = copyright = "The pymc-sbfa developers"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
html_theme = "furo"

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types in words.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
napoleon_use_ivar = True
nb_execution_mode = "off"  # The notebooks are stored with their outputs.
