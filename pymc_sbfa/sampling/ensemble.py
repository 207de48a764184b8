"""Chains that advance together, and whose tuning and length can change between draws."""

import copy
import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
from pymc.backends.base import MultiTrace
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import STEP_METHODS, CompoundStep
from pymc.util import drop_warning_stat, get_random_generator

from pymc_sbfa.compat import InferenceData, seed_step
from pymc_sbfa.sampling.budget import PYMC_TUNE
from pymc_sbfa.sampling.trace import LeanTrace, trace_options
from pymc_sbfa.steps.chain import Chain
from pymc_sbfa.steps.discovery import is_ours
from pymc_sbfa.steps.factor import FactorStep
from pymc_sbfa.steps.modes import ROLES, profile
from pymc_sbfa.steps.tuning import FIRST_WINDOW

RACE_SWEEPS = 4
OWN_NANOSECONDS = 2e6
"""Roughly what their steps take for a draw."""

Point = dict[str, np.ndarray]
Draw = tuple[Point, list[dict[str, Any]]]


class SteeredStep(FactorStep):
    """One chain's step. Unlike PyMC's sequential chains, each has an object of its own."""

    def fork(self) -> "SteeredStep":
        """Return a step for another chain, with no second reading of the model."""
        twin = copy.copy(self)
        twin._chains = [chain.fork() for chain in self._chains]
        return twin

    def halt(self) -> None:
        """Make the thread that runs this step raise ``KeyboardInterrupt``, in a moment."""
        for chain in self._chains:
            chain.is_halted = True

    @property
    def names(self) -> list[str]:
        return list(self.tunings)

    @property
    def sweeps(self) -> int:
        """Of a stored draw."""
        return self._own_stats()["sweeps"]

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds of the next draw."""
        spacings = (tuning.spacing(self.tune) for tuning in self.tunings.values())
        return sum(chain.cost(n) for n, chain in zip(spacings, self._chains, strict=True))

    def retune(self, point: Mapping[str, np.ndarray], time: float, search: float) -> dict:
        """Take the mix that suits this time, and search for the cost of so many draws."""
        point = dict(point)
        for chain, tuning in zip(self._chains, self.tunings.values(), strict=True):
            tuning.revise(profile(chain), time)
            chain.read(point)
            if tuning.searched < math.inf:
                self._search(chain, search * tuning.spacing(tune=False))
            chain.write(point)
            chain.progress.tally[:] = 0
        return point

    def _race_effort(self, chain: Chain) -> int:
        """A chain that is left in a poor mode shows beside the others, and then searches."""
        return min(super()._race_effort(chain), RACE_SWEEPS)


class Member:
    """One chain: its steps, its point, its stored draws, and the modelled cost of all so far."""

    def __init__(self, factors: SteeredStep, others: list, point: Point, rng: Any) -> None:
        self.factors, self.point, self.is_alone = factors, point, not others
        self.step = CompoundStep([factors, *others]) if others else factors
        seed_step(self.step, rng, PYMC_TUNE)
        self.draws: list[Draw] = []
        self.stride, self.spent = 1, 0.0
        self.tune = PYMC_TUNE if others else FIRST_WINDOW

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds of the next draw."""
        return self.stride * (self.factors.cost + (0.0 if self.is_alone else OWN_NANOSECONDS))

    def advance(self, n: int, store: bool) -> None:
        for _ in range(n):
            for _ in range(self.stride):
                self.point, stats = self.step.step(self.point)
            if store:
                self.draws.append((self.point, stats))
        self.spent += n * self.cost

    def thin(self) -> None:
        """Keep every other draw, and space the coming ones likewise."""
        del self.draws[-2::-2]
        if self.is_alone:
            for tuning in self.factors.tunings.values():
                tuning.thinning *= 2
        else:  # More sweeps would do nothing for the other variables.
            self.stride *= 2

    def retune(self, inefficiency: float, search: int) -> None:
        """Drop the draws, so many of which made one effective, and search at the cost of some."""
        self.draws = []
        time, search = inefficiency * self.stride * self.factors.sweeps, search * self.stride
        self.point = self.factors.retune(self.point, time, search)
        self.spent += search * self.factors.cost


class Ensemble:
    """The chains of one model. Each has its own generator, so no thread changes their draws."""

    def __init__(self, model: pm.Model, chains: int, cores: int, random_seed: Any) -> None:
        self.model, self._began = model, time.perf_counter()
        first, *rngs = get_random_generator(random_seed).spawn(chains + 1)
        point = model.initial_point(int(first.integers(2**30)))
        factors, others = SteeredStep(model=model, initial_point=point), _other_steps(model, point)
        copies = cloudpickle.dumps(others)
        self.members = [
            Member(factors.fork(), cloudpickle.loads(copies), point, rng) for rng in rngs
        ]
        self.names = factors.names
        own = [rv for rv in model.free_RVs if not is_ours(rv)]
        self._watched = [model.rvs_to_values[rv].name for rv in own]
        keys = (f"{name}_{role}" for name in self.names for role in ("sigma2", *ROLES))
        self._watched += [key for key in keys if key in point]
        # Other steps hold the interpreter's lock, and may compile as they go.
        self._threads = 1 if others else min(cores, chains)
        self._trace = LeanTrace(chains, model=model, **trace_options(model))

    def __len__(self) -> int:
        """Return the number of draws that every chain has."""
        return min(len(member.draws) for member in self.members)

    def each(self, task: Callable[[Member], None]) -> None:
        """Run a task on every chain. Ctrl-C, or an error in one, stops all."""
        if self._threads == 1:
            for member in self.members:
                task(member)
            return
        with ThreadPoolExecutor(self._threads) as pool:
            try:
                list(pool.map(task, self.members))
            except BaseException:
                for member in self.members:
                    member.factors.halt()
                raise

    @property
    def spent(self) -> float:
        """The modelled nanoseconds of an average chain so far."""
        return math.fsum(member.spent for member in self.members) / len(self.members)

    @property
    def cost(self) -> float:
        """Those of its next draw."""
        return math.fsum(member.cost for member in self.members) / len(self.members)

    @property
    def draws(self) -> list[list[Draw]]:
        return [member.draws for member in self.members]

    def watched(self) -> np.ndarray:
        """Return what can be judged with no matching, with axes (chain, draw, quantity)."""
        points = [point for draws in self.draws for point, _ in draws]
        series: list[list] = [[point[key] for point in points] for key in self._watched]
        series.append([stats[0]["n_factors"] for draws in self.draws for _, stats in draws])
        for name in self.names:
            series.append([np.count_nonzero(point[f"{name}_loadings"]) for point in points])
        return np.dstack([np.reshape(x, (len(self.members), len(self), -1)) for x in series])

    def result(self, draws: list[list[Draw]]) -> InferenceData:
        """Return what ``pm.sample`` would for these draws, cut to the shortest chain."""
        n, traces = min(map(len, draws)), []
        self._trace.kept, self._trace.lengths = {}, [0] * len(draws)
        for chain, own in enumerate(draws):
            traces.append(trace := copy.copy(self._trace))
            trace.samples = {}
            trace.setup(n, chain, self.members[0].step.stats_dtypes)
            for point, stats in own[:n]:
                trace.record(point, stats, in_warmup=False)
        idata = pm.to_inference_data(MultiTrace(traces), model=self.model)
        return drop_warning_stat(self._trace.fill(idata))

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began


def _other_steps(model: pm.Model, point: Point) -> list:
    """Return the steps that ``pm.sample`` would give to the user's own variables."""
    if all(map(is_ours, model.free_RVs)):  # PyMC would build the density's graph to find that out.
        return []
    _, chosen = assign_step_methods(model, methods=STEP_METHODS)
    del chosen[FactorStep]
    steps = instantiate_steppers(model, [], chosen, initial_point=point)
    return steps if isinstance(steps, list) else [steps]
