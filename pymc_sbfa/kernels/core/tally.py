"""Count the proposals of each move, and how many were accepted."""

from pymc_sbfa.kernels.core.state import Ints
from pymc_sbfa.kernels.runtime.jit import inline

MOVES = (
    "sparsity",
    "pivot",
    "split_merge",
    "birth",
    "death",
    "rotation",
    "shear",
    "marginal",
    "correlation",
)
"""The rows of a tally. Its two columns are the proposals and the acceptances."""
SPARSITY, PIVOT, SPLIT_MERGE, BIRTH, DEATH, ROTATION, SHEAR, MARGINAL, CORRELATION = range(
    len(MOVES)
)


@inline
def record(counts: Ints, accepted: bool) -> bool:
    """Count a proposal in its move's row, and pass its outcome on."""
    counts[0] += 1
    counts[1] += accepted
    return accepted
