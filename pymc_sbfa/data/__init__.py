"""Reading, labelling and checking the data that a factor model is fitted to.

A model reads rows with `read_table` and `check_table`, or a matrix with `read_matrix`, and then
its weights with `read_weights`. It calls `check_means` if it takes the means to be zero, and
`advise_likelihood` if the user chose no likelihood. It stores `pack_categories`, so that a result
can hand `unpack_categories` to `read_new_rows`. `match_labels` aligns one axis of a labelled mean.
"""

from pymc_sbfa.data.covariates import (
    Covariates,
    read_covariates,
    read_new_covariates,
    reference_levels,
)
from pymc_sbfa.data.lint.checks import check_table
from pymc_sbfa.data.lint.shapes import advise_likelihood, check_means
from pymc_sbfa.data.matrix.reading import read_matrix
from pymc_sbfa.data.messages import DataWarning
from pymc_sbfa.data.read.by_label import match_labels
from pymc_sbfa.data.read.categories import pack_categories, unpack_categories
from pymc_sbfa.data.read.new_rows import read_new_rows
from pymc_sbfa.data.read.table import Table, read_table
from pymc_sbfa.data.read.weights import Weights, WeightType, check_weight_type, read_weights

__all__ = [
    "Covariates",
    "DataWarning",
    "Table",
    "WeightType",
    "Weights",
    "advise_likelihood",
    "check_means",
    "check_table",
    "check_weight_type",
    "match_labels",
    "pack_categories",
    "read_covariates",
    "read_matrix",
    "read_new_covariates",
    "read_new_rows",
    "read_table",
    "read_weights",
    "reference_levels",
    "unpack_categories",
]
