"""How large a table may be."""

from pymc_sbfa.memory import available_memory

MAX_VARIABLES = 100_000
MAX_CELLS = 1_000_000_000
_SMALL = 1_000_000  # So few cells are not worth asking the system about.


def check_size(shape: tuple[int, ...], copies: int) -> None:
    """Refuse a table beyond the limits, or one of which so many dense copies find no room."""
    n_rows, m = map(int, shape)
    cells, needed = n_rows * m, 8 * n_rows * m * copies
    if m > MAX_VARIABLES or cells > MAX_CELLS:
        reason = f"the limits are {MAX_VARIABLES:,} columns and {MAX_CELLS:,} cells"
    elif cells > _SMALL and needed > (free := available_memory()):
        reason = f"reading them takes {needed / 1e9:,.2f} GB, and {free / 1e9:,.2f} GB are free"
    else:
        return
    raise ValueError(
        f"The data have {n_rows:,} rows and {m:,} columns, which is too large: as a dense table "
        f"they need {8 * cells / 1e9:,.2f} GB of memory, but {reason}. Fit a subset, such as "
        "adata[:, adata.var['highly_variable']] of an AnnData, or transpose the data if the "
        "variables are in the rows."
    )
