"""Compare the README's example, the first fit and a sweep with those of another checkout.

Run ``python -m benchmarks.release OTHER_CHECKOUT``. Each is timed in processes of its own.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

SHAPES = ((100, 22, 4), (1000, 50, 5), (500, 100, 8), (1000, 300, 15), (200, 2000, 5))
SWEEPS = 20


def measure() -> dict[str, float]:
    """Time whichever package the path finds, by calls that every release has."""
    import pymc as pm

    import pymc_sbfa as sbfa

    start = time.process_time() + os.times().children_user
    with pm.Model():
        sbfa.FactorModel("fa", sbfa.datasets.load_holzinger_swineford())
        pm.sample(chains=2, cores=1, random_seed=1, quiet=True, compute_convergence_checks=False)
    figures = {"First fit, CPU s": time.process_time() + os.times().children_user - start}
    for n_rows, m, r in SHAPES:
        with pm.Model() as model:
            sbfa.FactorModel("fa", sbfa.datasets.simulate(n_rows, m, r, random_seed=1).data)
            step = sbfa.FactorStep(sweeps=SWEEPS, rng=1)
        point, times = model.initial_point(), []
        step.stop_tuning()
        for _ in range(230):
            start = time.process_time()
            point, _ = step.step(point)
            times.append(time.process_time() - start)
        seconds = statistics.mean(times[30:]) / SWEEPS
        figures[f"Sweep at {n_rows:,} × {m:,}, r = {r}, µs"] = 1e6 * seconds
    return figures


@contextmanager
def _empty_caches(checkout: Path) -> Iterator[dict[str, Any]]:
    """Yield the options of a process that has its own caches of Numba and PyTensor."""
    with tempfile.TemporaryDirectory() as cache:
        caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        yield {"env": os.environ | caches | {"PYTHONPATH": str(checkout)}, "cwd": cache}


def _quickstart(checkout: Path, options: dict[str, Any]) -> float:
    before = os.times()
    command = [sys.executable, str(checkout / "docs" / "quickstart.py")]
    subprocess.run(command, check=True, capture_output=True, **options)
    after = os.times()
    return after.children_user + after.children_system - sum(before[2:4])


def run(checkout: Path) -> dict[str, float]:
    with _empty_caches(checkout) as options:
        cold, *warm = (_quickstart(checkout, options) for _ in range(4))
    figures = {"README, cold, CPU s": cold, "README, warm, CPU s": statistics.median(warm)}
    with _empty_caches(checkout) as options:
        return figures | json.loads(subprocess.check_output([sys.executable, __file__], **options))


if __name__ == "__main__" and len(sys.argv) == 1:
    print(json.dumps(measure()))
elif __name__ == "__main__":
    from benchmarks.markdown import print_table

    other, this = run(Path(sys.argv[1]).resolve()), run(Path(__file__).parents[1])
    rows = [
        {
            "": key,
            "Other": f"{x:,.1f}",
            "This": f"{this[key]:,.1f}",
            "Ratio": f"{this[key] / x:.2f}",
        }
        for key, x in other.items()
    ]
    print_table("release", rows)
