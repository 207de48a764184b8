"""Print the exchange-rate tables of the paper beside ours, as Markdown.

Usage: python docs/exchange_rates.py RATES.csv

The published numbers are those of Frühwirth-Schnatter, Hosszejni and Lopes, "Sparse Bayesian
factor analysis when the number of factors is unknown". Entries that it marks "≈ 0" are zero here.
"""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import pymc_sbfa as sbfa
from pymc_sbfa import posterior

PRIORS = {"1PB": sbfa.OneParameterBeta(), "2PB": sbfa.TwoParameterBeta()}
PIVOTS = (0, 1, 4, 6)

# Under the 1PB and the 2PB prior.
HEADLINES = {
    "Pr(r = 3)": ("0.13", "0.00"),
    "Pr(r = 4)": ("0.87", "0.99"),
    "Pr(r = 5)": ("0.01", "0.01"),
    "p_V": ("0.93", "0.95"),
    "E(d)": ("28", "28"),
    "E(α)": ("2.0", "2.0"),
    "Most visited pivots": ("1, 2, 5, 7", "1, 2, 5, 7"),
    "p_L": ("0.85", "0.91"),
    "p_H": ("0.045", "0.050"),
    "d_H": ("26", "26"),
    "d_M": ("26", "26"),
}
UNCORRELATED = pd.DataFrame(
    {"1PB": [0.87, 0.73, 0.81, 0.48, 0.62, 0.62], "2PB": [0.88, 0.76, 0.82, 0.49, 0.62, 0.62]},
    index=[2, 3, 10, 13, 16, 17],
).reindex(range(22), fill_value=0.0)
# Under the 2PB prior, by row: four loadings, σ², and four inclusion probabilities.
LOADINGS, VARIANCES, INCLUSION = np.split(
    np.loadtxt(
        """
         0.962  0      0      0      0.12   1    0    0    0
         0.391  0.601  0      0      0.42   1    1    0    0
         0     -0.014  0      0      0.98   0.01 0.12 0    0
         0      0.034  0      0      0.98   0    0.2  0    0
         0      1.06   0.22   0      0.01   0.01 1    1    0
         0.01   0.569 -0.01   0      0.71   0.04 1    0.05 0
         0      0.502  0.398  0.762  0.17   0.01 1    0.97 1
         0      0.8    0      0.427  0.28   0.02 1    0.03 1
         0.013  0.924  0      0      0.27   0.09 1    0.01 0.02
         0      1.06   0      0      0.05   0    1    0.07 0.02
         0      0.025  0      0      0.98   0    0.16 0.01 0.02
         0.793  0      0      0      0.40   1    0.06 0.01 0.01
         0      0.88   0      0      0.33   0    1    0.01 0.03
         0.016  0.108 -0.01   0      0.95   0.06 0.45 0.04 0.02
         0      0.549 -0.415  0      0.56   0    1    0.94 0.04
         0      0.995  0      0.128  0.14   0    1    0.02 0.75
         0.027  0     -0.08   0      0.95   0.1  0.07 0.25 0.01
        -0.067  0.012  0.029  0.043  0.94   0.21 0.1  0.1  0.16
         0      0.974  0      0.31   0.11   0    1    0.01 1
         0      0.748  0      0.392  0.38   0.02 1    0.03 0.99
         0      0.583  0      0      0.70   0    1    0.01 0.02
         0      1.06   0.215  0      0.01   0.01 1    1    0.01
        """.strip().splitlines()
    ),
    [4, 5],
    axis=1,
)


def fit(path: Path, prior: str) -> Any:
    """Fit the paper's model to the first differences of the rates."""
    differences = pd.read_csv(path, index_col=0).diff().dropna()
    with pm.Model():
        sbfa.FactorModel("fa", differences, slab=sbfa.FractionalSlab(), sparsity=PRIORS[prior])
        return pm.sample(
            2000, chains=4, random_seed=1, quiet=True, compute_convergence_checks=False
        )


def headlines(idata: Any) -> list[str]:
    """Return our values in the order of HEADLINES."""
    r = posterior.n_factors_probabilities(idata)
    sequence = posterior.pivot_sequences(idata).iloc[0]
    variables = posterior.communalities(idata).index
    return [
        *(f"{r.get(n, 0.0):.2f}" for n in (3, 4, 5)),
        f"{posterior.identified_share(idata):.2f}",
        f"{posterior.model_size(idata)['mean']:.1f}",
        f"{idata.posterior['fa_alpha'].mean():.1f}",
        ", ".join(str(variables.get_loc(pivot) + 1) for pivot in sequence["pivots"]),
        f"{sequence['probability']:.2f}",
        f"{posterior.visited_models(idata)['probability'].iloc[0]:.3f}",
        f"{np.count_nonzero(posterior.highest_probability_model(idata))}",
        f"{np.count_nonzero(posterior.median_probability_model(idata))}",
    ]


def variances(idata: Any) -> np.ndarray:
    glt = sbfa.identify(idata, pivots=PIVOTS)
    return glt.posterior["fa_sigma2"].mean(["chain", "draw"]).to_numpy()[:, None]


def print_table(header: list[str], rows: Iterable[Iterable[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(row), "|")
    print()


def beside(ours: pd.DataFrame, paper: np.ndarray) -> Iterable[list[str]]:
    """Yield rows in which each of our values is followed by the paper's, in brackets."""
    for (label, values), published in zip(ours.iterrows(), paper, strict=True):
        cells = [f"{a:z.2f} ({b:z.2f})" for a, b in zip(values, published, strict=True)]
        yield [str(label), *cells]


def main(path: Path) -> None:
    fits = {prior: fit(path, prior) for prior in PRIORS}
    columns = zip(HEADLINES.items(), *map(headlines, fits.values()), strict=True)
    rows = ([name, f"{a} ({paper[0]})", f"{b} ({paper[1]})"] for (name, paper), a, b in columns)
    print_table(["", *PRIORS], rows)

    ours = pd.DataFrame({p: posterior.uncorrelated_probabilities(fits[p]) for p in PRIORS})
    listed = UNCORRELATED.any(axis=1).to_numpy()
    print_table(["Pr(q = 0)", *PRIORS], beside(ours[listed], UNCORRELATED[listed].to_numpy()))

    factors = [f"Factor {j}" for j in (1, 2, 3, 4)]
    ours = posterior.mean_loadings(fits["2PB"], pivots=PIVOTS).assign(noise=variances(fits["2PB"]))
    print_table(["Loadings", *factors, "σ²"], beside(ours, np.hstack([LOADINGS, VARIANCES])))
    ours = posterior.inclusion_probabilities(fits["2PB"], pivots=PIVOTS)
    print_table(["Inclusion", *factors], beside(ours, INCLUSION))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
