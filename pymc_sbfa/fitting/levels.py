"""The function `levels`: one fit for each number of correlated factors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from rich.progress import track

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.fitting.call import declare_chosen, fit_briefly
from pymc_sbfa.posterior import fit_indices
from pymc_sbfa.posterior.draws.result import read_result
from pymc_sbfa.posterior.report.advice import convergence_warnings
from pymc_sbfa.posterior.report.diagnostics import convergence
from pymc_sbfa.posterior.report.rendering import Page, Printed, Section


@dataclass(frozen=True, eq=False, repr=False)
class Levels(Printed):
    """What `levels` returns. It prints as text, and displays as HTML in a notebook.

    Attributes
    ----------
    fits : dict
        For each number of factors from 1, a result like that of `fit`.
    table : pandas.DataFrame
        By that number: the ``rmsea`` and ``srmr`` of `fit_indices`, the ``largest_correlation`` of
        two factors in size, the number of items whose main factor is the ``smallest_factor``, the
        largest ``r_hat``, and whether the ``chains_agree``.
    chosen : int
        The number that ``correlated="auto"`` takes.
    """

    fits: dict[int, InferenceData]
    table: pd.DataFrame
    chosen: int

    def _compose(self) -> Page:
        forms = "{:.3f}", "{:.3f}", "{:.2f}", "{} items", "{:.2f}"
        rows = [
            [str(q), *map(str.format, forms, numbers), "yes" if agree else "NO"]
            for q, *numbers, agree in self.table.itertuples()
        ]
        rows[0][3] = ""  # One factor has no correlation.
        header = ["factors", "RMSEA", "SRMR", "largest correlation", "smallest factor", "R-hat"]
        caption = (
            "More factors fit more closely. Stop before two factors hardly differ, one has only a "
            "few items, or the chains disagree."
        )
        facts = {"Counted": f'{self.chosen}, by correlated="auto"'}
        return Page("Levels", facts, [Section(caption, [*header, "chains agree"], [rows])])


def levels(
    data: Any,
    up_to: int | None = None,
    *,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    quiet: bool = False,
    **options: Any,
) -> Levels:
    """Fit one correlated factor, then two, and so on, to show how the traits split.

    All levels share one likelihood, misfit and ridge: those that `fit` chooses with
    ``correlated="auto"``. Each gets a tenth of its budget. They have no pairs and clusters, which
    would stand in for the missing traits. Print the result, or draw it with ``sbfa.plots.levels``.

    Parameters
    ----------
    data, chains, cores, random_seed, progressbar, quiet, **options
        As in `fit`, but for ``correlated``.
    up_to : int, optional
        The most factors. By default, two beyond the count of ``correlated="auto"`` and its
        runner-up, as long as each factor can have three items.
    """
    if "correlated" in options:
        raise TypeError("levels tries each number of factors. Give up_to=, and not correlated=.")
    name, rng = options.pop("name", "fa"), np.random.default_rng(random_seed)
    with pm.Model(model=None) as model:
        given, choices = declare_chosen(name, data, options | {"correlated": "auto"})
    chosen, m = choices["correlated"].value, len(given.table.columns)
    if up_to is None:
        other = model[key].data if (key := f"{name}_runner_up") in model.named_vars else 0
        up_to = max(min(max(chosen, int(other)) + 2, m // 3, (m - 1) // 2), 1)
    if not isinstance(up_to, int | np.integer) or not 1 <= up_to <= (m - 1) // 2:
        raise ValueError(
            f"up_to is {up_to!r}, but must be a whole number from 1 to {(m - 1) // 2}, the most "
            f"factors that {m} variables can identify."
        )
    options |= {key: choices[key].value for key in choices.keys() & {"misfit", "ridge"}}
    run, fits, rows = {"name": name, "chains": chains, "cores": cores}, {}, []
    for q in track(range(1, up_to + 1), "Fitting each level", disable=quiet or not progressbar):
        own = {"correlated": q, "max_factors": q} | options
        fits[q] = fit_briefly(data, own, 0.1, random_seed=rng.integers(2**30), **run)
        rows.append(_describe(fits[q]))
    return Levels(fits, pd.DataFrame(rows, pd.Index(fits, name="n_factors")), chosen)


def _describe(idata: InferenceData) -> dict[str, Any]:
    result = read_result(idata, None)
    matching, q, correlation, smallest = result.matching, result.n_correlated, np.nan, 0
    if result.usable.any():
        sizes = matching.probable_sizes[:, result.kinds.correlated]
        smallest = np.bincount(sizes.argmax(axis=1), sizes.any(axis=1), q).astype(int).min()
        correlation = abs(np.triu(matching.mean_correlation, 1)).max() if q > 1 else np.nan
    return fit_indices(result)["mean"][["rmsea", "srmr"]].to_dict() | {
        "largest_correlation": correlation,
        "smallest_factor": smallest,
        "r_hat": convergence(result)["r_hat"].max(),
        "chains_agree": not convergence_warnings(result),
    }
