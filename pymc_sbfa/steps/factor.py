"""The whole sampler as one step, which ``pm.sample`` picks by itself."""

import math
from typing import Any

import numpy as np
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import Competence
from pymc.step_methods.state import dataclass_state
from pytensor.graph import Variable

from pymc_sbfa.kernels.core.counting import describe_pattern
from pymc_sbfa.kernels.core.tally import MOVES
from pymc_sbfa.kernels.sweep import Schedule
from pymc_sbfa.steps.base import (
    KernelStep,
    KernelStepState,
    read_boosting,
    read_count,
    read_pivot_moves,
    read_start,
)
from pymc_sbfa.steps.chain import Chain
from pymc_sbfa.steps.discovery import is_ours
from pymc_sbfa.steps.modes import (
    profile,
    race_effort,
    race_starts,
    rotate_start,
    search_modes,
    watched,
)
from pymc_sbfa.steps.start import is_unstarted, start_chain
from pymc_sbfa.steps.tuning import Tuning, rotating_schedule

TARGET_SHARE = 0.5
LEARNING_RATE = 0.05
MAX_PENALTY = 20.0


@dataclass_state
class FactorStepState(KernelStepState):
    tunings: dict[str, Tuning]
    """By the name of the factor model."""


class FactorStep(KernelStep):
    """Run all moves in one compiled loop, several sweeps for each stored draw.

    ``pm.sample()`` uses this step for every :func:`FactorModel`, and passes it the options in
    ``pm.sample(sbfa={...})``.

    Parameters
    ----------
    vars : list of variables, optional
        Variables of the factor models to sample. The default is all.
    sweeps : int, optional
        Sweeps for each draw; a tuning draw takes a quarter as many. By default each chain chooses
        them while it tunes, from its autocorrelation, and then keeps them.
    thinning : int
        Multiplies the sweeps that a chain chooses, for runs that store few draws.
    identified_only : bool
        Sample the posterior given that the counting rule holds. ``sweeps`` then counts the sweeps
        that end in an identified state.
    boosting : {"asis", "mda", None}
        How each column is rescaled against its factor. Under the fractional slab this is by
        interweaving or by marginal data augmentation; every other slab has its own exact
        rescaling, which either name turns on. None turns it off.
    working_prior : (float, float)
        The shape and scale of the inverse gamma working prior of ``"mda"``.
    pivot_moves : (float, float, float)
        The probabilities of a shift and of a switch among the moves of a pivot, and that of an add
        rather than a delete among the rest: the paper's p_shift, p_switch and p_a.
    start : (int, int), optional
        Start each chain from a random pattern with so many factors and spurious columns, the
        paper's r and r_sp. By default a chain races several starts.

    References
    ----------
    Frühwirth-Schnatter, Hosszejni and Lopes, "Sparse Bayesian factor analysis when the number of
    factors is unknown", Algorithm 1.
    """

    name = "sbfa"
    _state_class = FactorStepState
    _moves = MOVES
    _is_whole_sampler = True

    def __init__(
        self,
        vars: Any = None,
        *,
        sweeps: int | None = None,
        thinning: int = 1,
        identified_only: bool = False,
        boosting: str | None = "asis",
        working_prior: tuple[float, float] = (1.5, 1.5),
        pivot_moves: tuple[float, float, float] = (1 / 3, 1 / 3, 1 / 2),
        start: tuple[int, int] | None = None,
        **kwargs: Any,
    ) -> None:
        self._sweeps = None if sweeps is None else read_count("sweeps", sweeps)
        self._thinning = read_count("thinning", thinning)
        self._identified_only, self._sizes = bool(identified_only), read_start(start)
        self._choices = read_boosting(boosting, working_prior)
        self._choices |= read_pivot_moves(pivot_moves)
        super().__init__(vars, **kwargs)
        for block in (chain.block for chain in self._chains):
            if self._sizes and block.kinds.n_correlated:
                raise ValueError(
                    f"start= draws a random pattern, but the correlated factors of {block.name!r} "
                    "start from a pilot fit. Leave it out."
                )
            if self._sizes and sum(self._sizes) > block.shape[1]:
                raise ValueError(
                    f"start={start} asks for more than the {block.shape[1]} columns of "
                    f"{block.name!r}. Lower it, or raise max_factors."
                )

    def set_rng(self, rng: Any) -> None:
        super().set_rng(rng)
        self.tunings = {chain.block.name: self._new_tuning(chain) for chain in self._chains}

    def stop_tuning(self) -> None:
        if self.progress and self._sweeps is None:
            for chain in self._chains:
                self.tunings[chain.block.name].final(profile(chain))
        super().stop_tuning()

    def _new_tuning(self, chain: Chain) -> Tuning:
        return Tuning.init(profile(chain), self._sweeps, self._thinning)

    def _race_effort(self, chain: Chain) -> int:
        return self._sweeps or race_effort(chain)

    def _with_options(self, mix: Schedule) -> Schedule:
        return mix._replace(**self._choices)

    def _start(self, chain: Chain) -> None:
        tuning = self.tunings[chain.block.name] = self._new_tuning(chain)  # The data may be new.
        if (
            self.tune
            and self._sizes is None
            and is_unstarted(chain)
            and not chain.block.kinds.n_correlated
        ):
            effort, rotating = self._race_effort(chain), rotating_schedule(chain.block.shape[0])
            with chain.approximated():  # The noise of latent variables would drown the scores.
                race_starts(chain, self.rng, self._with_options(tuning.mix), effort)
                rotate_start(chain, self.rng, self._with_options(rotating))
        else:
            tuning.searched = math.inf  # No search leaves the user's start, or the pilot's.
            start_chain(chain, self.rng, self._sizes)

    def _update(self, chain: Chain) -> None:
        tuning = self.tunings[chain.block.name]
        schedule, sweeps = self._with_options(tuning.mix), tuning.spacing(self.tune)
        if self._identified_only:
            advance_identified(chain, self.rng, schedule, sweeps, self.tune)
        else:
            chain.advance(self.rng, schedule, sweeps)
        if self.tune and self._sweeps is None and tuning.observe(watched(chain)):
            tuning.update(profile(chain))
            self._search(chain, tuning.search_budget())

    def _search(self, chain: Chain, most: float) -> None:
        if most:
            tuning = self.tunings[chain.block.name]
            with chain.approximated():
                mix = self._with_options(tuning.mix)
                tuning.searched += search_modes(chain, self.rng, mix, most)

    def _own_stats(self) -> dict[str, Any]:
        return {"sweeps": max(tuning.spacing(tune=False) for tuning in self.tunings.values())}

    @staticmethod
    def competence(var: Variable, has_grad: bool) -> Competence:
        return Competence.IDEAL if is_ours(var) else Competence.INCOMPATIBLE


STEP_METHODS.insert(0, FactorStep)  # A tie goes to the first entry.


def advance_identified(
    chain: Chain, rng: np.random.Generator, schedule: Schedule, visits: int, tune: bool
) -> None:
    """Advance by so many visits; while tuning, by so many sweeps, and adapt the weight.

    The visits to identified states sample the posterior given that the counting rule holds. Most
    failures of the rule are columns with two loadings, so a weight below one on each makes visits
    more frequent, and leaves that posterior as it is. Those columns are also how factors are born,
    so the weight is tuned to be no smaller than needed, and then frozen.
    """
    if tune:
        chain.advance(rng, schedule, visits)
        identified = describe_pattern(chain.draw["indicators"], chain.block.places)[-1]
        penalty = chain.progress.penalty + LEARNING_RATE * (TARGET_SHARE - identified)
        chain.progress.penalty = min(max(penalty, 0.0), MAX_PENALTY)
        return
    chain.advance(rng, schedule._replace(count_identified=True), visits)
