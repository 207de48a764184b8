"""Sample in rounds until the chains agree, or a budget of sweeps is spent.

After each round the chains are compared. If they are far apart, they are tuned anew, and their
draws are dropped. If they are merely not close enough, they go on. No chain learns where another
is, so R-hat keeps its meaning. Nothing depends on the clock, so a seed gives the same result on any
machine and number of cores.
"""

import math
from functools import partial
from typing import Any

import pymc as pm
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from pymc_sbfa.compat import InferenceData, from_groups, get_groups
from pymc_sbfa.posterior.pivots.selection import MIN_DRAWS
from pymc_sbfa.sampling import budget
from pymc_sbfa.sampling.checks import Verdict, judge
from pymc_sbfa.sampling.ensemble import Draw, Ensemble, Member

BUDGET = 2.5e10
"""Of each chain, in modelled nanoseconds: as many sweeps as take some 25 s on a laptop."""
FIRST_ROUND = 200
"""Stored draws of each chain before the first comparison, and after each new tuning."""
ENOUGH_DRAWS, REDUNDANT = 600, 4.0
"""Beyond so many, a chain is thinned if that many make one effective draw. Each costs the checks,
and every later table, as much as a few sweeps."""
APART = 1.1
"""The R-hat beyond which chains have not settled."""
SEARCH_SHARE, TUNING_SHARE = 1 / 3, 2 / 3
"""Of the budget, after which no search begins, and after which no draw is dropped. In between, a
chain may still leave a minor mode by itself."""
TURN = 50
"""Draws that every chain makes before any makes more, so that Ctrl-C finds them level."""


def sample_until_converged(
    model: pm.Model,
    *,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    effort: float = 1.0,
) -> InferenceData:
    """Return what ``pm.sample`` would, with as many draws and sweeps as convergence takes.

    The posterior has the attribute ``<name>_converged`` for each factor model: 1 if R-hat is at
    most 1.01 and there are 400 effective draws, for all that `summary` judges and for the user's
    own variables, and else 0. After Ctrl-C it holds the draws so far, and ``interrupted`` is 1.
    """
    run = budget.with_defaults(None, {"chains": chains, "cores": cores})
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    columns += TextColumn("{task.fields[state]}"), TimeElapsedColumn()  # type: ignore[assignment]
    # The matrices are small, and idle threads of BLAS spin.
    with threadpool_limits(1, "blas"):
        ensemble = Ensemble(model, run["chains"], run["cores"], random_seed)
        with Progress(*columns, disable=not progressbar, refresh_per_second=4) as bar:
            rounds, marks = Rounds(ensemble, bar, effort * BUDGET), {}
            try:
                idata = rounds.run()
            except KeyboardInterrupt:
                if not (draws := rounds.draws_so_far()):
                    raise
                idata, marks = None, {"interrupted": 1}
    marks |= {f"{name}_converged": int(idata is not None) for name in ensemble.names}
    if idata is None:
        idata = ensemble.result(draws if "interrupted" in marks else ensemble.draws)
    groups = get_groups(idata)
    for key, attrs in (("posterior", marks), ("sample_stats", {})):
        timing = {"sampling_time": ensemble.seconds, "tuning_steps": rounds.tuned}
        groups[key] = groups[key].assign_attrs(timing | attrs)
    return from_groups(groups, idata)


class Rounds:
    """The course of one run."""

    def __init__(self, ensemble: Ensemble, bar: Progress, allowed: float) -> None:
        self.ensemble, self.tuned, self.allowed = ensemble, 0, allowed
        self._dropped: list[list[Draw]] = []
        self._show = partial(bar.update, bar.add_task("Starting", total=None, state=""))
        size = sum(value.nbytes for value in ensemble.members[0].point.values())
        chains = len(ensemble.members)
        fitting = budget.BUDGET // (size * chains)
        self._capacity = max(min(max(1000, 4000 // chains), fitting), MIN_DRAWS)

    def run(self) -> InferenceData | None:
        """Return the result once it passes, or None once the budget is spent."""
        ensemble, first = self.ensemble, min(FIRST_ROUND, self._capacity)
        self._tune()
        wanted = first
        while True:
            self._extend(wanted)
            verdict, idata = self._judge()
            used = ensemble.spent / self.allowed
            self._show(state=f"R-hat {verdict.r_hat:.3f}, {min(used, 1):.0%} of the budget")
            if verdict.passes or used >= 1:
                return idata
            if verdict.r_hat > APART and used < TUNING_SHARE:
                self._retune(verdict)
                wanted = first
                continue
            affordable = math.ceil((self.allowed - ensemble.spent) / ensemble.cost)
            growth = min(max(verdict.shortfall, 1.25), 2.0)
            wanted = min(math.ceil(growth * len(ensemble)), len(ensemble) + affordable)
            is_redundant = wanted > ENOUGH_DRAWS and self._inefficiency(verdict) > REDUNDANT
            if wanted > self._capacity or is_redundant:
                ensemble.each(Member.thin)
                wanted = min(wanted // 2 + 1, self._capacity)

    def draws_so_far(self) -> list[list[Draw]]:
        """Return the draws since the last tuning or, if some chain has none yet, those before."""
        if len(self.ensemble) or not self._dropped:
            return [draws for draws in self.ensemble.draws if draws]
        return self._dropped

    def _tune(self) -> None:
        self.tuned = self.ensemble.members[0].tune
        for made in range(0, self.tuned, TURN):
            self._show(description="Tuning", completed=made, total=self.tuned)
            self.ensemble.each(partial(Member.advance, n=TURN, store=False))
        self.ensemble.each(lambda member: member.step.stop_tuning())

    def _extend(self, wanted: int) -> None:
        ensemble = self.ensemble
        while (n := len(ensemble)) < wanted and (n < MIN_DRAWS or ensemble.spent < self.allowed):
            self._show(description="Sampling", completed=n, total=wanted)
            ensemble.each(partial(Member.advance, n=min(TURN, wanted - n), store=True))
            self._dropped = []
        self._show(completed=len(ensemble))

    def _judge(self) -> tuple[Verdict, InferenceData | None]:
        """Look at what is cheap first. Matching the factors takes as long as an easy fit."""
        verdict = Verdict.of_draws(self.ensemble.watched())
        if not verdict.passes:
            return verdict, None
        idata = self.ensemble.result(self.ensemble.draws)
        verdict = judge(idata, self.ensemble.names, verdict)
        return verdict, idata if verdict.passes else None

    def _inefficiency(self, verdict: Verdict) -> float:
        return len(self.ensemble) * len(self.ensemble.members) / verdict.ess

    def _retune(self, verdict: Verdict) -> None:
        """Take the mix for slow chains and more sweeps. If that was tried, search for modes too."""
        ensemble, n = self.ensemble, len(self.ensemble)
        self._show(description="Tuning", completed=0, total=None)
        was_retuned = self.tuned > ensemble.members[0].tune
        search = n if was_retuned and ensemble.spent < SEARCH_SHARE * self.allowed else 0
        self._dropped, self.tuned = ensemble.draws, self.tuned + n
        inefficiency = self._inefficiency(verdict)
        ensemble.each(partial(Member.retune, inefficiency=inefficiency, search=search))
        for _ in range(2):
            if 4 * FIRST_ROUND * ensemble.cost < self.allowed - ensemble.spent:
                ensemble.each(Member.thin)
