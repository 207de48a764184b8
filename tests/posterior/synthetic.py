"""Results in the stored format, built from known loadings without any sampling."""

import arviz as az
import numpy as np
import xarray as xr

from pymc_sbfa import GaussianCopula
from pymc_sbfa.likelihoods.products import count_rows

LABELS = list("abcdefghi")


def pattern(*columns, m=9, k=4):
    """An (m, k) loading matrix from one {row: loading} mapping per factor."""
    matrix = np.zeros((m, k))
    for factor, column in enumerate(columns):
        matrix[list(column), factor] = list(column.values())
    return matrix


FIRST = {0: 0.8, 1: 0.6, 2: -0.5}
MIDDLE = {3: 0.7, 4: 0.7, 5: 0.7}
LAST = {6: 0.9, 7: -0.4, 8: 0.5}
NONE = pattern()
ONE = pattern(FIRST)
TWO = pattern(FIRST, LAST)
TWO_CROSSED = pattern(FIRST | {4: 0.3}, LAST)
THREE = pattern(FIRST, MIDDLE, LAST)
UNIDENTIFIED = pattern(FIRST, {3: 0.5, 4: 0.5})
#: A pair within a factor of three variables, which then has too few covariances.
UNUSABLE = pattern(FIRST, {1: 0.5, 2: 0.5})
PHI = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])


def container(groups):
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def make_groups(
    loadings, *, sigma2=0.5, data=None, mu=0.0, scale=1.0, labels=None, name="fa", **stored
):
    """Groups for loadings with axes (chain, draw, variable, factor).

    A draw counts as identified unless one of its factors has only two loadings. Further keywords
    are constants of later formats, such as ``ridge=0.25``, or ``order=`` with the places.
    """
    loadings = np.asarray(loadings, dtype=float)
    n_chains, n_draws, m, k = loadings.shape
    if labels is None:
        labels = LABELS if m == len(LABELS) else [f"v{i}" for i in range(m)]
    if data is None:  # Unrelated columns, with the mean and the variances that the draws imply.
        data = np.random.default_rng(0).normal(size=(20, m))
        variances = (np.vecdot(loadings, loadings) + sigma2).mean(axis=(0, 1))
        variances = np.abs(variances - stored.get("ridge", 0))
        data *= scale * np.sqrt(variances / (data**2).mean(axis=0))
        data += np.reshape(np.ones(m) * mu, (-1, m)).mean(axis=0)
    sample, row = ("chain", "draw"), f"{name}_row"
    variable, factor = f"{name}_variable", f"{name}_factor"
    active = loadings != 0
    sizes = active.sum(axis=2)
    order = np.argsort(stored.get("order", np.arange(m)))
    draws = {
        "sigma2": ((variable,), np.broadcast_to(sigma2, (n_chains, n_draws, m)).copy()),
        "loadings": ((variable, factor), loadings),
        "indicators": ((variable, factor), active.view(np.int8)),
        "pivots": ((factor,), np.where(sizes > 0, order[active[:, :, order].argmax(axis=2)], -1)),
        "n_factors": ((), (sizes > 0).sum(axis=-1)),
        "n_spurious": ((), np.zeros((n_chains, n_draws), dtype=int)),
        "model_size": ((), sizes.sum(axis=-1)),
        "identified": ((), (sizes != 2).all(axis=-1)),
    }
    coords = {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}
    posterior = xr.Dataset(
        {f"{name}_{role}": ((*sample, *dims), values) for role, (dims, values) in draws.items()},
        coords | {variable: labels, factor: np.arange(k)},
    )
    constants = xr.Dataset(
        {f"{name}_format_version": 1, f"{name}_scale": (variable, np.ones(m) * scale)},
        {variable: labels},
    )
    for role, value in (
        {"format_version": 2 + ("ridge" in stored)} | stored if stored else {}
    ).items():
        constants[f"{name}_{role}"] = ((variable,) * np.ndim(value), value)
    if stored.get("likelihood") == GaussianCopula.code:
        for role, value in GaussianCopula().describe(data, count_rows(data, None)).items():
            constants[f"{name}_{role}"] = (variable, f"{name}_level")[: value.ndim], value
    mu = np.ones(m) * mu
    mu_dims = {1: (variable,), 2: (row, variable), 3: (*sample, variable)}
    mu_group = constants if mu.ndim <= 2 else posterior
    mu_group[f"{name}_mu"] = (mu_dims.get(mu.ndim, (*sample, row, variable)), mu)
    serial = np.arange(n_chains * n_draws).reshape(n_chains, n_draws)
    return {
        "posterior": posterior,
        "sample_stats": xr.Dataset({"serial": (sample, serial)}, coords),
        "observed_data": xr.Dataset(
            {name: ((row, variable), data)}, {row: 100 + np.arange(len(data)), variable: labels}
        ),
        "constant_data": constants,
    }


def add_correlation(groups, correlation, *, names=None, name="fa"):
    """Make the first columns correlated factors, given one Φ or one for each draw."""
    posterior, constants = groups["posterior"], groups["constant_data"]
    q, dims = np.shape(correlation)[-1], (f"{name}_correlated", f"{name}_correlated_bis")
    coords = dict.fromkeys(dims, np.arange(q) if names is None else list(names))
    draws = np.broadcast_to(correlation, (*posterior[f"{name}_identified"].shape, q, q)).copy()
    posterior[f"{name}_correlation"] = ("chain", "draw", *dims), draws
    free = np.full((constants.sizes[f"{name}_variable"], q), -1)
    constants[f"{name}_constraints"] = (f"{name}_variable", dims[0]), free
    constants[f"{name}_format_version"] = 3
    groups["posterior"] = posterior.assign_coords(coords)
    groups["constant_data"] = constants.assign_coords({dims[0]: coords[dims[0]]})
    return groups


def add_covariates(groups, covariates, factor_effects, direct_effects=0.0, *, name="fa"):
    """Add a frame of covariates, and their effects per s.d.: (q, p) and (m, p), or draws."""
    posterior, constants, dim = groups["posterior"], groups["constant_data"], f"{name}_covariate"
    mean, scale = covariates.mean().to_numpy(), covariates.std(ddof=0).to_numpy()
    constants[f"{name}_covariates"] = (f"{name}_row", dim), covariates.to_numpy(float)
    constants[f"{name}_covariate_mean"] = dim, mean
    constants[f"{name}_covariate_scale"] = dim, scale
    effects = {"factor": ("correlated", factor_effects), "direct": ("variable", direct_effects)}
    for kind, (rows, values) in effects.items():
        dims = ("chain", "draw", f"{name}_{rows}")
        shape = (*(posterior.sizes[each] for each in dims), len(mean))
        posterior[f"{name}_{kind}_effects"] = (*dims, dim), np.broadcast_to(values, shape).copy()
    for group in ("posterior", "constant_data"):
        groups[group] = groups[group].assign_coords({dim: list(covariates.columns)})
    return groups


def traits_groups(*patterns, correlation=None, names=None, seed=0, **options):
    """Well-mixed chains around `PHI` and the given patterns, by default `THREE`."""
    groups = noisy_groups(*(patterns or [THREE]), seed=seed, **options)
    correlation = np.asarray(PHI if correlation is None else correlation)
    shape = (*groups["posterior"]["fa_identified"].shape, *correlation.shape)
    noise = np.triu(np.random.default_rng(seed + 1).uniform(-0.03, 0.03, shape), 1)
    return add_correlation(groups, correlation + noise + noise.mT, names=names)


def traits_result(*patterns, **options):
    return container(traits_groups(*patterns, **options))


def make_result(loadings, **options):
    return container(make_groups(loadings, **options))


def noisy_groups(*patterns, n_chains=2, n_draws=200, weights=None, seed=0, **options):
    """Well-mixed chains of independent draws around the given patterns."""
    rng = np.random.default_rng(seed)
    loadings = np.array(patterns)[rng.choice(len(patterns), (n_chains, n_draws), p=weights)]
    loadings *= rng.uniform(0.9, 1.1, loadings.shape)
    sigma2 = options.pop("sigma2", 0.5) * rng.uniform(0.9, 1.1, loadings.shape[:3])
    return make_groups(loadings, sigma2=sigma2, **options)


def noisy_result(*patterns, **options):
    return container(noisy_groups(*patterns, **options))


def mixed_result():
    """Ten draws: of the eight identified ones, five have the pivots (a, g) and two add d."""
    return make_result(
        [
            [TWO, UNIDENTIFIED, TWO_CROSSED, THREE, 2 * TWO],
            [THREE, TWO_CROSSED, ONE, TWO, UNIDENTIFIED],
        ]
    )


def random_groups(seed=0, n_chains=2, n_draws=15, **options):
    """Draws that all differ, among them unidentified ones and ones with rare extra loadings."""
    rng = np.random.default_rng(seed)
    patterns = np.array([TWO, TWO, TWO, TWO_CROSSED, THREE, ONE, NONE, UNIDENTIFIED])
    loadings = patterns[rng.integers(len(patterns), size=(n_chains, n_draws))]
    loadings *= rng.uniform(0.5, 1.5, loadings.shape)
    return make_groups(loadings, sigma2=rng.uniform(0.2, 1, loadings.shape[:3]), **options)


def each_draw(groups, identified_only=True):
    """Yield (pivots, loadings of the active columns, sigma2), for the tests' brute force."""
    posterior = groups["posterior"]
    for index in np.ndindex(posterior["fa_identified"].shape):
        if posterior["fa_identified"].values[index] or not identified_only:
            loadings = posterior["fa_loadings"].values[index]
            loadings = loadings[:, loadings.any(axis=0)]
            pivots = tuple(int(np.flatnonzero(column)[0]) for column in loadings.T)
            yield pivots, loadings, posterior["fa_sigma2"].values[index]
