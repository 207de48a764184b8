"""One factor model in one chain: filled from PyMC's point, advanced, and written back."""

import copy
import math
import threading
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from contextlib import contextmanager
from dataclasses import field

import numpy as np
from pymc.step_methods.state import DataClassState, dataclass_state

from pymc_sbfa.kernels.core import state
from pymc_sbfa.kernels.core.tally import MOVES
from pymc_sbfa.kernels.runtime.compilation import specialise
from pymc_sbfa.kernels.sweep import Schedule, advance, allocate
from pymc_sbfa.likelihoods.working import WorkingData
from pymc_sbfa.steps.discovery import HYPERPARAMETERS, Block
from pymc_sbfa.steps.tuning import sweep_cost

NANOSECONDS_PER_CALL = 1e8
"""Roughly the most that one compiled call may take. Python sees Ctrl-C only between calls."""
PATIENCE = 20_000
"""Sweeps in a row without a visit, after which identified states count as out of reach."""

_EVALUATING = threading.Lock()  # Forks share PyTensor's functions, which hold their own outputs.


@dataclass_state
class Progress(DataClassState):
    """What the kernels carry from one draw to the next, beside PyMC's point."""

    tally: np.ndarray = field(default_factory=lambda: np.zeros((len(MOVES), 2), np.int64))
    """The proposals and acceptances of each move."""
    penalty: float = 0.0
    """Minus the log weight of a column with two loadings, under ``identified_only``."""
    latent: dict[str, np.ndarray] = field(default_factory=dict)
    """What the working data keep between refreshes."""


class Chain:
    """The working data, the current draw and the kernels' memory. Only `progress` has a past."""

    data: state.Data
    is_halted = False
    """Set from another thread, in place of the Ctrl-C that only the main one receives."""

    def __init__(self, block: Block, point: Mapping[str, np.ndarray]) -> None:
        m, k = block.shape
        self.block, self.progress = block, Progress()
        self.draw: dict[str, np.ndarray] = {
            "indicators": np.zeros((m, k), np.int8),
            "loadings": np.zeros((m, k)),
            "sigma2": np.ones(m),
            "column_scale": np.ones(k),
            "local_scale": np.ones((m, k)),
            **{role: np.ones(()) for role in ("alpha", "gamma", "global_scale")},
        }
        """The parameters by role, in the user's order. The kernels write into these arrays."""
        q, p = block.kinds.n_correlated, len(block.kinds.covariates)
        optional: dict[str, np.ndarray] = {
            "correlation": np.eye(q),
            "factor_effects": np.zeros((q, p)),
            "direct_effects": np.zeros((m, p)),
        }
        self.draw |= {x: optional.get(x, np.ones(())) for x in block.sampled if x not in self.draw}
        self._point = state.Point(*((optional | self.draw)[role] for role in state.Point._fields))
        self._inputs = dict(block.constants)
        self._varying = [role for role, given in block.given.items() if given.input_names]
        self._advance: Callable[..., tuple[int, int, int]] | None = None
        self._n_rows = self.n_factors = self.model_size = 0
        self.evaluate(list(block.given), point)

    def __getstate__(self) -> dict:
        return vars(self) | {"_advance": None}

    def fork(self) -> "Chain":
        """Return a chain that can run beside this one. They share the model and its data."""
        shared = self.block, *self._inputs.values()
        twin = copy.deepcopy(self, {id(part): part for part in shared})
        twin._advance = self._advance
        return twin

    def read(self, point: Mapping[str, np.ndarray]) -> None:
        """Copy the draw, and whatever other steps may have changed, from PyMC's point."""
        for role, name in self.block.sampled.items():
            self.draw[role][...] = point[name]
        if self._varying:
            self.evaluate(self._varying, point)

    def write(self, point: MutableMapping[str, np.ndarray]) -> None:
        """Put copies of the draw into PyMC's point."""
        for role, name in self.block.sampled.items():
            point[name] = self.draw[role].astype(point[name].dtype)

    def evaluate(self, roles: list[str], point: Mapping[str, np.ndarray]) -> None:
        """Read some of what is given, and make new working data if their inputs have changed."""
        changed = False
        for role in roles:
            with _EVALUATING:
                value = self.block.given[role](point)
            if role not in ("indicators", *HYPERPARAMETERS):
                old = self._inputs.get(role)
                if old is not value and (old is None or not np.array_equal(old, value, True)):
                    # Only what comes from the point can change in place.
                    self._inputs[role] = value.copy() if role in self._varying else value
                    changed = True
            elif role == "indicators" or 0.0 < value < np.inf:
                self.draw[role][...] = value
            else:
                raise ValueError(
                    f"The {role} of {self.block.name!r} is {value}, but must be positive and "
                    "finite. Give it a prior on the positive numbers."
                )
        if changed:
            self._check_inputs()
            self._use(self.block.working_data(self._inputs))
        elif "data" in roles:  # Only a chain's start reads them.
            self.working.restart()
            self._take_rows()

    @contextmanager
    def approximated(self) -> Iterator[None]:
        """Stand fixed data in for ones with latent variables, whose noise would decide a race."""
        exact = self.working
        self._use(exact.approximate() if exact.approximate else exact)
        try:
            yield
        finally:
            self._use(exact)

    def cost(self, sweeps: int | None = None) -> float:
        """Return roughly the nanoseconds of a draw of so many sweeps, or of one sweep among many.

        Any draw refreshes the working data at least once.
        """
        (m, n), refreshes = self.data.values.shape, (sweeps or 1) / self._per_refresh
        latent = self.working.refresh_cost * (math.ceil(refreshes) if sweeps else refreshes)
        return (sweeps or 1) * sweep_cost(m, n, self.n_factors, self.model_size) + latent

    def advance(self, rng: np.random.Generator, schedule: Schedule, visits: int) -> None:
        """Sweep until so many visits, refreshing the working data between them."""
        if "indicators" not in self.block.sampled:
            schedule = schedule.with_fixed_pattern()
        working = self.working
        if not working.refresh_cost:
            self.sweep(rng, schedule, visits)
            return
        for made in range(0, visits, self._per_refresh):
            working.latent = self.progress.latent
            working.refresh(rng, self.draw)
            self._take_rows()
            self.sweep(rng, schedule, min(self._per_refresh, visits - made))

    def sweep(self, rng: np.random.Generator, schedule: Schedule, visits: int) -> None:
        """Run the compiled loop on the working data as they are."""
        arguments = rng, self.data, self.block.prior, schedule, self.memory, self._point
        rest = self.progress.tally, self.progress.penalty, self._per_call
        if self._advance is None:
            self._advance = specialise(advance, *arguments, *rest, visits)
        waited = 0
        while visits:
            if self.is_halted:
                raise KeyboardInterrupt
            made, self.n_factors, self.model_size = self._advance(*arguments, *rest, visits)
            visits, waited = visits - made, 0 if made else waited + self._per_call
            if waited >= PATIENCE:
                raise RuntimeError(
                    f"{self.block.name!r} failed the counting rule for {PATIENCE:,} sweeps in a "
                    "row. Usually a few variables share a factor that no others measure, as two "
                    "near duplicates do. Sample without identified_only: the summary lists such "
                    "pairs."
                )

    def _use(self, working: WorkingData) -> None:
        self.working = working
        self._plan()
        self._take_rows()

    def _plan(self) -> None:
        """Reserve the kernels' memory, and choose the sweeps of one compiled call."""
        (m, k), working = self.block.shape, self.working
        n = len(working.rows)
        if n != self._n_rows:
            self.memory, self._n_rows = allocate(self.block.prior, k, n), n
        cost = sweep_cost(m, n, k // 2, 2 * m)
        self._per_call = math.ceil(NANOSECONDS_PER_CALL / cost)
        # The less of the data is latent, the less often it pays to refresh them.
        balance = working.refresh_cost / cost / math.sqrt(working.latent_share)
        self._per_refresh = max(math.ceil(balance), 1)

    def _take_rows(self) -> None:
        """Hand the working rows to the kernels, with the variables in the model's order."""
        values = self.working.rows.T[self.block.prior.sequence]
        self.data = state.new_data(values, self.working.n_observations, self.working.covariates.T)

    def _check_inputs(self) -> None:
        data, mu, scale = (self._inputs[role] for role in ("data", "mu", "scale"))
        name = self.block.name
        if data.shape[1:] != scale.shape or mu.shape not in (scale.shape, data.shape):
            raise ValueError(
                f"The data of {name!r} have shape {data.shape}, but its mean has shape "
                f"{mu.shape}. When you replace one, keep the variables and match the rows."
            )
        if np.isinf(data).any() or not np.isfinite(mu).all():
            raise ValueError(f"The data or the mean of {name!r} are not finite.")
