"""Correlated traits beside psych and BayesFM, on a simulated grid and on keyed questionnaires."""

import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy.optimize import linear_sum_assignment

import pymc_sbfa as sbfa
from benchmarks import data
from benchmarks.measure import SEEDS, Run, percent

KEYED = "bfi dass dirty_dozen dospert ecr hsq ipip50 ipip_disc kims riasec sd3 upps"
SHORT = {"chains": 1, "tune": 300, "draws": 500}
MARKS = ["count", "own", "square", "covered", "pattern", "seconds"]
SALIENT = 0.3
"""The usual cut for a loading. It stands in for the exact zeros that psych lacks."""


class Case(NamedTuple):
    data: pd.DataFrame
    scales: np.ndarray
    loadings: Any = None
    correlation: float = np.nan

    @property
    def q(self) -> int:
        return len(set(self.scales))


class Answer(NamedTuple):
    loadings: np.ndarray
    present: np.ndarray
    correlation: np.ndarray
    """A stack of draws, or of one estimate."""
    seconds: float
    r_hat: float = np.nan


def grid(sizes: Sequence[int], replicates: int) -> list[Case]:
    """Draw the design of Golino and Epskamp (2017), with a quarter of the items reversed."""
    rng, cases = np.random.default_rng(17), []
    cells = list(product((3, 5), (4, 8), (0.5, 0.7), (0.0, 0.3, 0.5, 0.7), sizes))
    for q, items, size, correlation, n_rows in cells * replicates:
        scales = rng.permutation(np.arange(q).repeat(items))
        values = rng.uniform(size - 0.1, size + 0.1, len(scales))
        values[rng.permutation(len(scales))[: len(scales) // 4]] *= -1
        loadings, phi = np.eye(q)[scales] * values[:, None], np.full((q, q), correlation)
        np.fill_diagonal(phi, 1.0)
        factors = rng.standard_normal((n_rows, q)) @ np.linalg.cholesky(phi).T
        rows = rng.normal(factors @ loadings.T, np.sqrt(1 - values**2))
        cases.append(Case(pd.DataFrame(rows).add_prefix("y"), scales, loadings, correlation))
    return cases


def keyed(folder: Path, name: str) -> Case:
    frame = data.read(folder, name)
    if name == "bfi":
        return Case(frame, frame.columns.str[0].to_numpy())
    key = pd.read_csv(folder / f"{name}_key.csv", index_col=0)
    return Case(frame, key.loc[frame.columns, "scale"].to_numpy())


def ours(case: Case, correlated: int | str, seed: int = 1, **options: Any) -> Answer:
    """Time the whole call, the pilot included."""
    began, options = time.process_time(), {"chains": 4, "cores": 1, "progressbar": False} | options
    with pm.Model():
        model = {"correlated": correlated, "misfit": "auto", "likelihood": sbfa.Normal()}
        sbfa.FactorModel("fa", case.data, **model)
        idata = sbfa.sample(random_seed=seed, compute_convergence_checks=False, **options)
    seconds = time.process_time() - began
    phi, sigma2 = (idata.posterior[f"fa_{role}"].to_numpy() for role in ("correlation", "sigma2"))
    q = phi.shape[-1]
    loadings = idata.posterior["fa_loadings"].to_numpy()[..., :q]
    mean, r_hat = loadings.mean(axis=(0, 1)), np.nan
    if len(phi) > 1:
        watched = sigma2, phi[..., np.tri(q, k=-1, dtype=bool)], loadings[..., abs(mean) > SALIENT]
        r_hat = Run(seconds, {"all": np.concatenate(watched, axis=-1)}).rhat("all")
    present = (loadings != 0).mean(axis=(0, 1)) > 0.5
    return Answer(mean, present, phi.reshape(-1, q, q), seconds, r_hat)


def ours_auto(case: Case, told: Answer, **options: Any) -> Answer:
    """Where the rule finds q, the model and its draws are those of `told`."""
    began = time.process_time()
    if sbfa.factorability(case.data).n_factors['correlated="auto"'] == case.q:
        return told._replace(seconds=told.seconds + time.process_time() - began)
    return ours(case, "auto", **options)


def peer(method: str, cases: Sequence[Case]) -> list[Answer]:
    """Run one of the functions of traits.R."""
    with tempfile.TemporaryDirectory() as folder:
        for i, case in enumerate(cases, 1):
            case.data.to_csv(f"{folder}/{i}.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), method, folder]
        subprocess.run(command + [str(case.q) for case in cases], check=True, capture_output=True)
        answers = []
        for i in range(1, len(cases) + 1):
            parts = ("loadings", "correlation", "seconds")
            loadings, phi, seconds = (np.loadtxt(f"{folder}/{i}.{part}", ndmin=2) for part in parts)
            present, q = abs(loadings) > (0 if method == "bayesfm" else SALIENT), loadings.shape[1]
            answers.append(Answer(loadings, present, phi.reshape(-1, q, q), seconds.item()))
    return answers


def on_own_scale(case: Case, answer: Answer) -> float:
    """Return the share of items whose largest loading is on the factor matched to their scale."""
    loads = answer.loadings.any(axis=1)
    table = pd.crosstab(case.scales[loads], abs(answer.loadings[loads]).argmax(axis=1)).to_numpy()
    return table[linear_sum_assignment(table, maximize=True)].sum() / len(loads)


def match_columns(truth: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the column of each true factor among those found, and its sign."""
    products = truth.T @ found
    rows, columns = linear_sum_assignment(abs(products), maximize=True)
    return columns, np.sign(products[rows, columns])


def _judge(case: Case, answer: Answer) -> dict[str, float]:
    """Φ and the pattern can be judged only where the count is right."""
    count = answer.loadings.shape[1] == case.q
    marks = {"count": count, "own": on_own_scale(case, answer), "seconds": answer.seconds}
    if not count:
        return marks
    columns, signs = match_columns(case.loadings, answer.loadings)
    phi = answer.correlation[:, columns][:, :, columns] * np.outer(signs, signs)
    errors = phi[:, np.tri(case.q, k=-1, dtype=bool)] - case.correlation
    lower, upper = np.quantile(errors, [0.05, 0.95], axis=0)
    return marks | {
        "square": (errors.mean(axis=0) ** 2).mean(),
        "covered": ((lower < 0) & (upper > 0)).mean() if len(errors) > 1 else np.nan,
        "pattern": (answer.present[:, columns] == (case.loadings != 0)).mean(),
    }


def _grid_row(label: str, cases: Sequence[Case], answers: Sequence[Answer]) -> dict[str, str]:
    marks = pd.DataFrame(map(_judge, cases, answers), columns=MARKS, dtype=float).mean()
    shares = {key: "" if np.isnan(value) else percent(value) for key, value in marks.items()}
    return {
        "Method": label,
        "Rows": f"{len(cases[0].data):,}",
        "Sets": str(len(cases)),
        "Count right": shares["count"],
        "On own scale": shares["own"],
        "Error of Φ": f"{np.sqrt(marks['square']):.3f}",
        "Coverage": shares["covered"],
        "Pattern right": shares["pattern"],
        "CPU s": f"{marks['seconds']:.2f}",
    }


def trait_grid(folder: Path) -> Iterator[dict[str, str]]:
    ours(grid([200], 1)[0], 3, chains=1, tune=5, draws=5)  # Compiles.
    for n_rows, replicates in (1000, 2), (200, 1):
        cases = grid([n_rows], replicates)
        told = [ours(case, case.q, **SHORT) for case in cases]
        yield _grid_row("Ours, told q", cases, told)
        yield _grid_row("psych, told q", cases, peer("told", cases))
        cases = cases[: len(cases) // replicates]
        auto = [ours_auto(*pair, **SHORT) for pair in zip(cases, told, strict=False)]
        yield _grid_row('Ours, `"auto"`', cases, auto)
        yield _grid_row("psych, parallel analysis", cases, peer("parallel", cases))
        cases, auto = cases[::5], auto[::5]  # Every level of the design is still there.
        yield _grid_row("BayesFM", cases, peer("bayesfm", cases))
        yield _grid_row('Ours, `"auto"`, on the same sets', cases, auto)


def trait_counts(folder: Path) -> Iterator[dict[str, str]]:
    """The rules of `factorability`, which need no sampling, on five replicates of the grid."""
    cases = grid([200, 1000], 5)
    right = pd.DataFrame([sbfa.factorability(case.data).n_factors == case.q for case in cases])
    groups = [f"{len(case.data):,} rows, correlations of {case.correlation}" for case in cases]
    table = right.groupby(np.array(groups)).mean()
    for label, shares in [*table.iterrows(), ("All", right.mean())]:
        yield {"Count right": label} | shares.map(percent).to_dict()


def trait_tables(folder: Path) -> Iterator[dict[str, str]]:
    """Each cell has the share of items on their own scale, and in brackets any count inferred.

    Those are of the first seed. The last two columns are the worst over our fits with all seeds.
    """
    ours(grid([200], 1)[0], 3, chains=1, tune=5, draws=5)  # Compiles.
    marks = []
    for name in KEYED.split():
        case = keyed(folder, name)
        told = [ours(case, case.q, seed) for seed in SEEDS]
        auto = [ours_auto(case, x, seed=seed) for x, seed in zip(told, SEEDS, strict=True)]
        answers = {"Ours, told q": told[0], "psych, told q": peer("told", [case])[0]}
        answers['Ours, `"auto"`'] = auto[0]
        answers["psych, parallel analysis"] = peer("parallel", [case])[0]
        answers["BayesFM"] = peer("bayesfm", [case])[0]
        row = {"Table": f"`{name}`", "q": str(case.q)}
        for label, answer in answers.items():
            own, count = on_own_scale(case, answer), answer.loadings.shape[1]
            row[label] = f"{own:.0%}" + ("" if "told" in label else f" ({count})")
            marks.append((label, own, count == case.q, answer.seconds))
        row["Worst R-hat"] = f"{max(answer.r_hat for answer in told + auto):.3f}"
        row["Most CPU s"] = f"{max(answer.seconds for answer in told + auto):.0f}"
        yield row
    means = pd.DataFrame(marks).groupby(0, sort=False).mean()
    formats = {"Mean": percent, "Count right": percent, "Mean CPU s": "{:.2f}".format}
    for (title, form), (_, values) in zip(formats.items(), means.items(), strict=True):
        yield dict.fromkeys(row, "") | {"Table": title} | values.map(form).to_dict()
