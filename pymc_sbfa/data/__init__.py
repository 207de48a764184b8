"""Reading, labelling and checking the data that a factor model is fitted to."""

from pymc_sbfa.data.checks import check_table
from pymc_sbfa.data.messages import DataWarning
from pymc_sbfa.data.table import Table, read_table

__all__ = ["DataWarning", "Table", "check_table", "read_table"]
