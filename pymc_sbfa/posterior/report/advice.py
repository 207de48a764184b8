"""The warnings of `summary`: what is wrong with a fit, in plain words, and what to do."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from pymc_sbfa.compat import InferenceData
from pymc_sbfa.likelihoods.tempering import COLLINEAR_UNIQUENESS, USUAL_RIDGE
from pymc_sbfa.pilot.factors import MIN_UNIQUENESS, Pilot
from pymc_sbfa.pilot.misfit import MAX_MISFIT
from pymc_sbfa.pilot.order import MIN_Z, find_misplaced
from pymc_sbfa.pilot.roots import compress
from pymc_sbfa.posterior.draws.result import MAX_CHECKED, Result, narrow, read_result
from pymc_sbfa.posterior.matched.effects import check_effects
from pymc_sbfa.posterior.matched.matching import RARE, SUBSTANTIAL
from pymc_sbfa.posterior.pivots.identification import kept_share
from pymc_sbfa.posterior.pivots.selection import with_pivots
from pymc_sbfa.posterior.predict.rows import observe_fitted
from pymc_sbfa.posterior.report import diagnostics
from pymc_sbfa.posterior.report.diagnostics import Diagnosis, diagnose_fit
from pymc_sbfa.posterior.report.rendering import enumerate_labels
from pymc_sbfa.posterior.report.trait_count import check_count, check_independence, check_markers

MANY_ROWS = 500  # From here on, a close fit's misfit of 0.05 more than halves the rows.
# In the usual reading of the RMSEA, a fit is very close or close.
SLIGHT_MISFIT, CLOSE_MISFIT = 0.03, 0.05


def convergence_warnings(idata: InferenceData, name: str | None = None) -> list[str]:
    """Return what `summary` would say of the chains, with no look at the structural zeros."""
    diagnosis = diagnose_fit(read_result(idata, name), brief=True)
    if disagreement := list(diagnostics.check_chains(diagnosis)):
        misfit = check_misfit(diagnosis.result, chains_disagree=True)
        return [*disagreement, *_name_the_call(diagnosis.result, misfit)]
    return list(diagnostics.check_effective_size(diagnosis))


def all_warnings(diagnosis: Diagnosis) -> tuple[str, ...]:
    """Return the warnings of `summary`."""
    result = diagnosis.result
    disagreement = list(diagnostics.check_chains(diagnosis))
    troubles = [*disagreement, *diagnostics.check_draws(result)]
    unreliable = troubles or list(diagnostics.check_effective_size(diagnosis))
    count = list(check_markers(result)) or list(check_count(result))
    warnings = (
        *diagnostics.check_budget(diagnosis, chains_disagree=bool(disagreement)),
        *unreliable,
        *count,
        *check_sizes(result),
        *check_independence(result),
        *check_ridge(result, is_troubled=bool(troubles)),
        *check_order(result),
        *check_misfit(result, chains_disagree=bool(disagreement) and not count),
        *check_max_factors(result),
        *check_variances(result),
        *check_pivots(result),
        *(check_effects(result) if len(result.covariates) else ()),
    )
    return _name_the_call(result, warnings)


def _name_the_call(result: Result, warnings: Iterable[str]) -> tuple[str, ...]:
    call = "sbfa.fit(..." if diagnostics.is_from_fit(result) else "FactorModel(..."
    return tuple(text.replace("FactorModel(...", call) for text in warnings)


def check_ridge(result: Result, is_troubled: bool) -> Iterator[str]:
    """Warn if the chains are in trouble, and some variables have almost nothing of their own."""
    if not is_troubled or result.ridge:
        return
    shares = (result.sigma2 / result.variances).mean(axis=(0, 1))
    if len(labels := result.labels[shares < COLLINEAR_UNIQUENESS]):
        yield (
            f"The table is nearly collinear: the other variables leave under "
            f"{COLLINEAR_UNIQUENESS:.0%} of the variance of {enumerate_labels(labels)}. Chains "
            "then stick in narrow modes, which more draws seldom cure. Widen the modes with "
            f"FactorModel(..., ridge={USUAL_RIDGE})."
        )


def check_order(result: Result) -> Iterator[str]:
    """Warn if a leading variable would be the first of two factors, which the prior forbids."""
    if len(result.matching.reported) < 2 or result.is_confirmatory or result.n_correlated:
        return
    if len(labels := result.labels[np.flatnonzero(_misplaced(result))]):
        yield (
            f"The order of the variables is probably distorting the factors. In a pilot fit, "
            f"{enumerate_labels(labels)} would be the first variable of two factors at once. The "
            "prior forbids that, and so forces another rotation, on which all chains may agree. "
            'Fit again with FactorModel(..., order="auto").'
        )


def check_misfit(result: Result, chains_disagree: bool) -> Iterator[str]:
    """Warn if the rows are so many that small departures from the model count."""
    matching = result.matching
    if result.is_confirmatory or not result.n_observations > MANY_ROWS:
        return
    rows, misfit = result.effective_rows, result.misfit
    larger = CLOSE_MISFIT if misfit <= SLIGHT_MISFIT else MAX_MISFIT
    if misfit >= MAX_MISFIT or rows <= len(result.labels) + 1 + result.pivots.shape[-1]:
        return  # The rows never count as fewer than the variables.

    sizes = np.abs(matching.standardized[:, matching.reported])
    # Kaiser's rule, and too few substantial loadings to identify a factor by themselves.
    is_minor = ((sizes**2).sum(axis=0) < 1) & ((sizes >= SUBSTANTIAL).sum(axis=0) < 3)
    effects = ["splitting the chains"] if chains_disagree else []
    if is_minor.any() and misfit < SLIGHT_MISFIT and not result.n_correlated:
        minor = matching.names[matching.reported[is_minor]]
        effects.append(f"buying minor factors ({enumerate_labels(minor)})")
    if effects:
        counted = f", which count as {rows:,.0f}" if misfit else ""
        yield (
            f"With {result.n_observations:,.0f} rows{counted}, small departures from a factor "
            f"model become significant, and are probably {' and '.join(effects)}. To discount "
            f"them, fit again with FactorModel(..., misfit={larger})."
        )


def check_max_factors(result: Result) -> Iterator[str]:
    """Warn if the factors and pairs often fill every column."""
    if result.is_confirmatory or kept_share(result) is not None:
        return
    m, k = len(result.labels), result.pivots.shape[-1]
    share, bound = (result.array("n_factors") == k).mean(), (m - 1) // 2
    if q := result.n_correlated:
        # With no room at all, the user or the number of variables has ruled clusters out.
        if q < k < bound and share > 0.5:
            yield (
                f"Clusters and pairs fill all {k - q} columns beside the factors in {share:.0%} of "
                f"the draws, so there may be more. Raise max_factors=, to at most {bound}."
            )
        return
    problem = f"All max_factors = {k} columns hold factors or pairs in {share:.0%} of the draws"
    if k < bound and share > RARE:
        yield f"{problem}, so there may be more. Raise max_factors=, to at most {bound}."
    # With 3, 4 or 6 variables, a textbook model of three variables per factor is at the bound.
    elif k > m // 3 and share > 0.5:
        yield (
            f"{problem}, and {m} variables cannot identify more. Add variables to find out whether "
            "there are further factors."
        )


def check_variances(result: Result) -> Iterator[str]:
    """Warn of Heywood cases."""
    # Under a ridge, a variance near zero is a difference of two others, and harms nothing.
    if not result.ridge and len(labels := result.labels[1 - result.explained < MIN_UNIQUENESS]):
        yield (
            f"The idiosyncratic variance of {enumerate_labels(labels)} is near zero (under "
            f"{MIN_UNIQUENESS:.1%} of the total), so a factor merely copies a variable. Drop a "
            "variable that nearly duplicates others, or keep the variances from zero with noise=."
        )


def check_pivots(result: Result) -> Iterator[str]:
    """Warn if `identify` has chosen a pivot whose loading is close to zero."""
    if kept_share(result) is None or not result.in_pivot_view.any():
        return
    selection = with_pivots(result, None)
    pivots = np.array(selection.pivots, np.intp)
    blocks = selection.blocks(lambda draws: draws.loadings)
    leading = np.vstack([values[:, pivots, range(len(pivots))] for values in blocks])
    if len(weak := pivots[leading.mean(axis=0) < MIN_Z * leading.std(axis=0)]):
        yield (
            f"Weak pivot: the loading of {enumerate_labels(result.labels[weak])} on the factor it "
            "leads is close to zero, so that factor's sign and place in the order are fragile. Use "
            "align in place of identify, or put a variable that loads strongly first."
        )


def _misplaced(result: Result) -> np.ndarray:
    """Return the pilot's finding. If none is stored, make one, unless that would take long."""
    if result.key("misplaced") in result.constants or not result.has_data:
        return np.atleast_1d(result.constant("misplaced", 0))
    data = result.observed.to_numpy()
    if data.shape[1] * min(data.shape) > MAX_CHECKED**2 or result.key("mu") in result.draws:
        return np.zeros(0)
    residuals = np.nan_to_num(
        (data - result.constant("mu", np.nanmean(data, axis=0))) / result.scale
    )
    return find_misplaced(Pilot(compress(residuals), result.n_observations), result.n_observations)


def check_sizes(result: Result) -> Iterator[str]:
    """Warn if the implied variances stray from the data's, on average over the variables.

    They may do so by 5%. The posterior mean of any variance is also too large by about 2 / T.
    """
    if not result.has_data:
        return
    ratio = variance_ratio(result)
    if not abs(ratio - 1.0) > 0.05 + 3.0 / result.effective_rows:
        return
    problem = f"The model implies variances of {ratio:.2f} times the data's, on average."
    if ratio > 1.0:
        yield (
            f"{problem} So the loadings, R² and predictions are probably too large, and the "
            "scores too small. A slab of fixed width, such as GaussianSlab, does that to a factor "
            "with many variables for its rows. Fit again without slab=, and without noise=."
        )
    else:
        yield (
            f"{problem} So the loadings or the residual variances are too small, as a narrow "
            "prior or a wrong fixed pattern makes them. Fit again without slab= and noise=, and "
            "free any pattern."
        )


def variance_ratio(result: Result) -> float:
    """Return the mean ratio of the implied variances to the data's, or NaN if they have none."""
    # Narrowing copies the draws, and the data need only a few of them, for their mean.
    few = result.draws.isel(draw=slice(None, None, 1 + result.draws.sizes["draw"] // 10))
    cut = narrow(replace(result, draws=few), MAX_CHECKED)
    seen, kept = observe_fitted(cut), result.labels.get_indexer(cut.labels)
    implied = result.raw.variances.mean(axis=(0, 1))[kept] - result.ridge
    if result.likelihood == "copula" and not result.is_matrix:
        # A latent variance is one, of which covariates may take a part. A binary item has none.
        is_extreme = (seen.data == np.nanmin(seen.data, 0)) | (seen.data == np.nanmax(seen.data, 0))
        is_binary = (is_extreme | np.isnan(seen.data)).all(axis=0)
        return np.nan if is_binary.all() else max(float(implied[~is_binary].mean()), 1.0)
    # The scale of Student's t depends on its ν.
    fitted = {role: np.median(result.drawn_or_fixed(role)) for role in seen.parameters}
    rows = seen.reread({**seen.inputs, **fitted}).pilot.rows
    return float(np.mean(implied / (rows**2).sum(axis=0)))
