"""The whole sampler, for a caller that watches several chains and steers them between draws."""

import copy
import math
from collections.abc import Mapping

import numpy as np

from pymc_sbfa.steps.adaptation.readings import profile
from pymc_sbfa.steps.chain import Chain
from pymc_sbfa.steps.factor import FactorStep

RACE_SWEEPS = 4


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

    def spread(self, factor: int) -> None:
        """Take so many times the sweeps for each draw."""
        for tuning in self.tunings.values():
            tuning.spread(factor)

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

    def _guess(self, chain: Chain) -> int:
        """Make none, since the chains together show when they need more sweeps."""
        return 0

    def _race_effort(self, chain: Chain) -> int:
        """A chain that is left in a poor mode shows beside the others, and then searches."""
        return min(super()._race_effort(chain), RACE_SWEEPS)
