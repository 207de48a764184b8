"""Reading, labelling and checking the data that a factor model is fitted to.

A model reads its data with `read_data` and `check_table`, and then `read_weights` and
`read_covariates`. It stores `pack_categories`, so that a result can hand `unpack_categories` to
`read_new_rows`. Imports run from the modules here to ``lint``, to ``matrix``, and to ``read``.
"""

from pymc_sbfa.data.covariates import (
    Covariates,
    read_covariates,
    read_new_covariates,
    reference_levels,
    typical_rows,
)
from pymc_sbfa.data.lint.checks import check_table
from pymc_sbfa.data.lint.normality import advise_likelihood, check_means, suggest_likelihood
from pymc_sbfa.data.matrix.reading import read_matrix
from pymc_sbfa.data.messages import DataWarning
from pymc_sbfa.data.new_rows import read_new_rows
from pymc_sbfa.data.observed import read_data
from pymc_sbfa.data.read.cells import pack_categories, unpack_categories
from pymc_sbfa.data.read.labels import match_labels
from pymc_sbfa.data.read.table import Table, read_table
from pymc_sbfa.data.read.weights import Weights, WeightType, check_weight_type, read_weights
