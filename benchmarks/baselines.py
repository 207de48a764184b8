"""The peers: NUTS, which is told the number of factors and their markers, and psych."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from benchmarks.measure import CHAINS, Run


def standardised(frame: pd.DataFrame, leaders: list[int]) -> np.ndarray:
    """Put one good indicator of each factor first, as a lower-triangular model needs."""
    order = leaders + [i for i in range(frame.shape[1]) if i not in leaders]
    return ((frame - frame.mean()) / frame.std()).to_numpy()[:, order]


def expert_model(data: np.ndarray, r: int) -> pm.Model:
    """Lower-triangular loadings, and a Woodbury likelihood on Y'Y.

    The diagonal keeps its sign free, since a positive one traps chains in local modes, and σ² is
    all that the benchmark reads.
    """
    n_rows, m = data.shape
    squares = data.T @ data
    rows, columns = np.tril_indices(m, 0, r)
    with pm.Model() as model:
        sigma2 = pm.InverseGamma("sigma2", 2.5, 1.5 / np.diag(np.linalg.inv(squares / n_rows)))
        free = pm.Normal("free", shape=len(rows))
        loadings = pt.zeros((m, r))[rows, columns].set(free)
        weighted = loadings / sigma2[:, None]
        root = pt.linalg.cholesky(np.eye(r) + loadings.T @ weighted)
        whitened = pt.linalg.solve_triangular(root, weighted.T, lower=True)
        log_determinant = pt.log(sigma2).sum() + 2 * pt.log(pt.diag(root)).sum()
        trace = (np.diag(squares) / sigma2).sum() - (whitened * (whitened @ squares)).sum()
        pm.Potential("likelihood", -0.5 * (n_rows * log_determinant + trace))
    return model


def compile_nuts(data: np.ndarray, r: int) -> Callable[[int, int, int], Run]:
    """Return a function that runs the compiled model from a seed, for so many draws."""
    import nutpie

    compiled = nutpie.compile_pymc_model(expert_model(data, r))
    options = {"cores": 1, "progress_bar": False, "return_raw_trace": False}
    nutpie.sample(compiled, draws=10, tune=10, chains=1, seed=0, **options)

    def run(seed: int, tune: int, draws: int) -> Run:
        start = time.process_time()
        trace = nutpie.sample(compiled, draws=draws, tune=tune, chains=CHAINS, seed=seed, **options)
        return Run(time.process_time() - start, {"sigma2": trace.posterior["sigma2"].to_numpy()})

    return run


R_SCRIPT = """
suppressMessages({library(psych); library(GPArotation)})
options(mc.cores = 1)
set.seed(1)
y <- read.csv("data.csv")
n <- as.numeric(commandArgs(TRUE))
if (n) y <- `dimnames<-`(as.matrix(y), list(names(y), names(y))) else n <- NULL
start <- proc.time()
invisible(capture.output(r <- fa.parallel(y, n.obs = n, fa = "fa", plot = FALSE)$nfact))
fit <- fa(y, max(r, 1), n.obs = if (is.null(n)) NA else n, fm = "ml", rotate = "oblimin")
cat(sprintf("%.2f", sum((proc.time() - start)[1:2])))
"""
PSYCH_LIMIT = 180


def time_psych(frame: pd.DataFrame, n_observations: int = 0) -> str:
    """Return the CPU seconds of parallel analysis, and then maximum likelihood with oblimin."""
    if not shutil.which("Rscript"):
        return "no R"
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "fit.R").write_text(R_SCRIPT)
        command = ["Rscript", "fit.R", str(n_observations)]
        try:
            done = subprocess.run(
                command, cwd=folder, capture_output=True, text=True, timeout=PSYCH_LIMIT
            )
        except subprocess.TimeoutExpired:
            return f"> {PSYCH_LIMIT}"
    return "failed" if done.returncode else done.stdout.split()[-1]
