"""The classical statistics of a correlation matrix."""

import numpy as np
import scipy

from pymc_sbfa.pilot.roots import Floats, spectrum, standardize

SINGULAR = 1e-7
"""An eigenvalue below this is rounding. Two variables that correlate by 0.9999 leave 1e-4."""
INVOLVED = 1e-3
"""From this weight on, a variable counts as part of a sum that vanishes."""
LINKED = 0.1
"""Two variables point the same way in the null space if one sum has both, and else at 90°."""
REPLICATES = (5, 100)
OPERATIONS = 1e10
"""Large tables get as many replicates as this allows. Their eigenvalues hardly vary."""


def pair_counts(values: Floats, weights: Floats) -> Floats:
    """Return how many rows have both of each pair of columns."""
    seen = ~np.isnan(values)
    return seen.T * weights @ seen


def paired_share(values: Floats, weights: Floats) -> float:
    """Return the share of the rows behind a typical correlation. Their variances are averaged."""
    counts = pair_counts(values, weights)[np.triu_indices(values.shape[1], 1)]
    return float(scipy.stats.hmean(counts[counts > 0]) / weights.sum())


def filled_correlations(values: Floats, weights: Floats) -> Floats:
    """Correlate the columns with each hole at its column's mean. The result has an inverse."""
    filled = _filled(values, weights)
    return filled.T * (weights / weights.sum()) @ filled + SINGULAR * np.eye(values.shape[1])


def _filled(values: Floats, weights: Floats) -> Floats:
    mean = weights @ np.nan_to_num(values) / (weights @ ~np.isnan(values))
    centred = np.nan_to_num(values - mean)
    return centred / np.sqrt(weights @ centred**2 / weights.sum())


def sampling_adequacy(correlations: Floats) -> tuple[float, Floats]:
    """Return Kaiser, Meyer and Olkin's measure, for all variables and for each."""
    precision = np.linalg.inv(correlations)
    partial = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    others = ~np.eye(len(partial), dtype=bool)
    shared, private = ((x**2).sum(axis=0, where=others) for x in (correlations, partial))
    with np.errstate(invalid="ignore"):  # A variable that correlates with none has no measure.
        return float(shared.sum() / (shared + private).sum()), shared / (shared + private)


def sphericity(eigenvalues: Floats, size: float) -> float:
    """Return Bartlett's χ² against uncorrelated variables."""
    return float(-np.log(eigenvalues).sum() * (size - 1 - (2 * len(eigenvalues) + 5) / 6))


def sphericity_of_scores(scores: Floats, weights: Floats) -> float:
    """Return Bartlett's χ² for rows with holes, or with a few levels in a column.

    Pairwise and polychoric correlations do not vary together as those of a table do, so no number
    of rows gives them his distribution. But where nothing correlates, neither do the scores with
    each hole at its column's mean, and those are a table.
    """
    counts = pair_counts(scores, weights)
    totals, pairs = counts.diagonal(), np.triu_indices(len(counts), 1)
    size = 1.0 / (counts / np.outer(totals, totals))[pairs].mean()
    values = np.linalg.eigvalsh(filled_correlations(scores, weights)).astype(float)
    statistic, freedom = sphericity(values, size), len(pairs[0])
    # Rare answers widen the distribution: T r² has the variance 2 + γγ' / T, for kurtoses γ, γ'.
    kurtosis = weights @ _filled(scores, weights) ** 4 / weights.sum() - 3.0
    widening = 1.0 + np.outer(kurtosis, kurtosis)[pairs].mean() / (2.0 * weights.sum())
    return float(freedom + (statistic - freedom) / np.sqrt(max(widening, 1.0)))


def dependent_sets(rows: Floats) -> list[np.ndarray]:
    """Return the sets of variables of which a weighted sum vanishes, largest weight first."""
    values, vectors = np.linalg.eigh(rows.T @ rows)
    null = vectors[:, values < SINGULAR]
    weights = np.linalg.norm(null, axis=1).round(6)
    involved = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > INVOLVED)]
    if not len(involved):
        return []
    directions = standardize(null[involved].T)
    count, sets = scipy.sparse.csgraph.connected_components(abs(directions.T @ directions) > LINKED)
    return [involved[sets == one] for one in range(count)]


def noise_eigenvalues(m: int, size: float) -> Floats:
    """Return the reference of parallel analysis: what m uncorrelated variables seldom exceed."""
    rng, freedom = np.random.default_rng(0), max(round(size) - 1, 1)
    n = min(m, freedom)

    def draw() -> Floats:
        # Bartlett's decomposition gives the cross products of any number of rows from m at most.
        rows = np.triu(rng.standard_normal((n, m)))
        np.fill_diagonal(rows, np.sqrt(rng.chisquare(freedom - np.arange(n))))
        return spectrum(standardize(rows))

    replicates = int(np.clip(OPERATIONS / (n * n * m), *REPLICATES))
    # Glorfeld (1995) and psych take 95%. Horn's mean gives noise a factor every other time.
    return np.quantile([draw() for _ in range(replicates)], 0.95, axis=0)
