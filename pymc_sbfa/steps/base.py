"""PyMC's contract for a step method, and the options of our steps."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator
from rich.progress import TextColumn
from rich.table import Column

from pymc_sbfa.distributions.guards import refuse_split
from pymc_sbfa.kernels.core.slab import ASIS, MDA, NO_BOOSTING, Boosting
from pymc_sbfa.kernels.core.tally import MOVES
from pymc_sbfa.kernels.moves.pivots import PivotMoves
from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.steps.chain import Chain, Progress
from pymc_sbfa.steps.discovery import find_blocks
from pymc_sbfa.steps.start import check_pattern, start_chain

_BOOSTING = {"asis": ASIS, "mda": MDA, None: NO_BOOSTING}


@dataclass_state
class KernelStepState(StepMethodState):
    tune: bool
    progress: list[Progress]
    """One for each factor model, or none before a chain's first draw."""


class KernelStep(BlockedStep):
    """A step that runs a schedule of compiled moves on each factor model.

    It claims all variables of a factor model, even if it moves only some, so that PyMC adds no
    other step for the rest.
    """

    _state_class = KernelStepState
    _schedule: Schedule
    _moves: ClassVar[tuple[str, ...]] = ()
    _is_whole_sampler = False

    def __init_subclass__(cls) -> None:
        rates: dict = {f"{move}_accept": (np.float64, []) for move in cls._moves}
        cls.stats_dtypes_shapes = {"n_factors": (np.int64, []), **rates}
        if cls._is_whole_sampler:
            cls.stats_dtypes_shapes["sweeps"] = (np.int64, [])

    def __init__(
        self,
        vars: Any = None,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Mapping[str, np.ndarray] | None = None,
        compile_kwargs: Mapping | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        if vars is not None:
            vars = list(vars) if isinstance(vars, list | tuple) else [vars]
        if initial_point is not None and vars is not None:
            refuse_split(model, vars)  # pm.sample hands us what no other step has taken.
        blocks = find_blocks(model, vars, compile_kwargs or {})
        self.var_names = [name for block in blocks for name in block.sampled.values()]
        self.vars = [model.rvs_to_values[model[name]] for name in self.var_names]
        self.blocked = blocked
        self._rates = [(f"{move}_accept", MOVES.index(move)) for move in self._moves]
        # A trial run reports bad input here, and spares the worker processes any compilation.
        point = model.initial_point(0) if initial_point is None else initial_point
        self._chains = [Chain(block, point) for block in blocks]
        for chain in self._chains:
            chain.read(point)
            check_pattern(chain)
            chain.advance(np.random.default_rng(0), Schedule(), 1)
            if chain.progress.latent and not self._is_whole_sampler:
                raise ValueError(
                    f"{type(self).__name__} cannot sample {chain.block.name!r}, whose latent cells "
                    "live in one step and would go stale in the others. Use FactorStep, as "
                    "pm.sample() does."
                )
        self.set_rng(rng)

    def set_rng(self, rng: Any) -> None:
        """Begin a chain. Sequential chains share this object, so nothing may carry over.

        Inside a ``CompoundStep``, nothing else turns tuning back on.
        """
        self.rng = get_random_generator(rng, copy=False)
        self.tune = True
        self.progress: list[Progress] = []

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain, under PyMC 6."""
        self.set_rng(rng)

    def stop_tuning(self) -> None:
        self.tune = False
        for progress in self.progress:
            progress.tally[:] = 0

    def step(self, point: Mapping[str, np.ndarray]) -> tuple[dict, list[dict[str, Any]]]:
        """Return the next point, and r with the acceptance rates since tuning began or ended."""
        point, starting = dict(point), not self.progress
        if starting:
            self.progress = [Progress() for _ in self._chains]
        n_factors, tally = 0, None
        for chain, progress in zip(self._chains, self.progress, strict=True):
            chain.progress = progress
            if starting:  # pm.set_data may have been called since the last chain.
                chain.evaluate(list(chain.block.given), point)
            chain.read(point)
            if starting:
                self._start(chain)
            self._update(chain)
            chain.write(point)
            n_factors += chain.n_factors
            tally = progress.tally if tally is None else tally + progress.tally
        counts = np.asarray(tally).tolist()
        stats = {name: counts[row][1] / max(counts[row][0], 1) for name, row in self._rates}
        stats["n_factors"] = n_factors
        return point, [stats | self._own_stats()]

    def _own_stats(self) -> dict[str, Any]:
        return {}

    def _start(self, chain: Chain) -> None:
        start_chain(chain, self.rng)

    def _update(self, chain: Chain) -> None:
        chain.advance(self.rng, self._schedule, 1)

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list[TextColumn], dict[str, list[int]]]:
        column = TextColumn("{task.fields[n_factors]}", table_column=Column("Factors", ratio=1))
        return [column], {"n_factors": [0] * n_chains}

    @staticmethod
    def _make_progressbar_update_functions() -> tuple[Callable, ...]:
        return (lambda stats: {"n_factors": stats["n_factors"]},)


def read_count(name: str, value: Any) -> int:
    if not (isinstance(value, Integral) and int(value) >= 1):
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def read_boosting(boosting: str | None, working_prior: Any) -> dict[str, Any]:
    if boosting not in _BOOSTING:
        raise ValueError(f'boosting must be "asis", "mda" or None, not {boosting!r}.')
    if not _are(working_prior, 2, Real) or not all(0 < x < float("inf") for x in working_prior):
        raise ValueError(
            "working_prior must be the positive shape and scale of an inverse gamma, such as "
            f"(1.5, 1.5), not {working_prior!r}."
        )
    return {"boosting": Boosting(_BOOSTING[boosting], *map(float, working_prior))}


def read_pivot_moves(chances: Any) -> dict[str, Any]:
    if not (
        _are(chances, 3, Real)
        and min(chances) >= 0
        and chances[0] + chances[1] <= 1
        and 0 < chances[2] < 1
    ):
        raise ValueError(
            "pivot_moves must be the probabilities (shift, switch, add), with shift + switch at "
            f"most 1 and add strictly between 0 and 1, not {chances!r}."
        )
    return {"pivot_moves": PivotMoves(*map(float, chances))}


def read_start(start: Any) -> tuple[int, int] | None:
    if start is None:
        return None
    if not _are(start, 2, Integral) or min(start) < 0:
        raise ValueError(
            f"start must be the numbers of factors and of spurious columns, such as (2, 3), not "
            f"{start!r}. To start from given values, pass initvals= to pm.sample."
        )
    return int(start[0]), int(start[1])


def _are(values: Any, count: int, kind: type) -> bool:
    is_sized = isinstance(values, Sequence) and len(values) == count
    return is_sized and all(isinstance(value, kind) for value in values)
