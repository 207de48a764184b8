"""What must not matter to the model that `fit` chooses, nor to the density that it samples.

Nothing is sampled. Two models are the same if they make the same choices, and hand the kernels the
same cross products and priors.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_sbfa as sbfa
from pymc_sbfa.data import read_covariates, read_data, read_weights
from pymc_sbfa.fitting.call import declare_chosen

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("error::pymc_sbfa.DataWarning"),
]
N, M = 240, 12


def make_table(kind, seed):
    """Return whole numbers that any dtype can hold, and the covariates and weights of the rows."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(N, 3)) + 0.5 * rng.normal(size=(N, 1))
    people = pd.DataFrame({"age": rng.integers(20, 60, N), "site": rng.choice(["u", "v"], N)})
    factors[:, 0] += people["site"] == "u"
    rows = rng.uniform(0.6, 1.0, M) * factors.repeat(4, axis=1) + 0.6 * rng.normal(size=(N, M))
    if kind == "heavy":
        rows /= np.sqrt(rng.chisquare(5, (N, 1)) / 5)
    cells = {"binary": rows > rng.uniform(-0.5, 1.0, M), "skewed": 100 * np.exp(rows)}
    frame = pd.DataFrame(cells.get(kind, 100 * rows)).astype(float).round().add_prefix("item")
    if kind in ("holes", "binary"):
        frame = frame.mask(rng.random((N, M)) < 0.1)
    if kind == "people":
        return frame, {"covariates": people, "weights": pd.Series(rng.uniform(0.5, 2.0, N))}
    return frame, {}


def read_model(frame, places, signs, **options):
    """Return the choices and the numbers of a model, with its variables as they first stood."""
    with pm.Model() as model:
        _, choices = declare_chosen("fa", frame, options)
    seen, back = model["fa"].owner.op.declared, np.argsort(places)
    rows = seen.pilot.rows[:, back] * signs
    order = places[np.argsort(model["fa_order"].data)]
    chosen = {key: x.value for key, x in choices.items() if key not in ("covariates", "weights")}
    report = sbfa.factorability(frame, likelihood=chosen["likelihood"])
    chosen["counts"] = report.n_factors.tolist()
    chosen["markers"] = order[:3].tolist()
    numbers = rows.T @ rows, seen.noise_prior(None)[1][back], report.adequacy.to_numpy()[back]
    return chosen, [*numbers, seen.pilot.size, report.chi_square]


def in_other_dtypes(frame, rng):
    dtypes = ["float32", "Int32", "Float64", "object", "int64[pyarrow]", pd.SparseDtype(float)]
    return frame.astype(
        {name: dtypes[j % 6] for j, name in enumerate(rng.permutation(frame.columns))}
    )


def numbered(frame, rng):
    return frame.set_axis(rng.permutation(M) + 1, axis="columns")


def labelled_by_tuples(frame, rng):
    return frame.set_axis(pd.MultiIndex.from_product([list("cab"), range(4)]), axis="columns")


def with_shuffled_rows(frame, rng):
    return frame.sample(frac=1, random_state=rng)


def in_other_units(frame, rng):
    return (frame + rng.normal(0.0, 1000.0, M)) * 10.0 ** rng.uniform(-6.0, 6.0, M)


@pytest.mark.parametrize(
    ("kind", "correlated"),
    [("holes", None), ("heavy", None), ("skewed", "auto"), ("binary", "auto"), ("people", "auto")],
)
@pytest.mark.parametrize("seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in (1, 2))])
def test_the_model_is_the_same(kind, correlated, seed):
    (frame, options), rng = make_table(kind, seed), np.random.default_rng(seed)
    options["correlated"] = correlated
    same, plus = np.arange(M), np.ones(M)
    places, signs = rng.permutation(M), rng.choice([-1.0, 1.0], M)
    changes = in_other_dtypes, numbered, labelled_by_tuples, with_shuffled_rows, in_other_units
    variants = {change.__name__: (change(frame, rng), same, plus) for change in changes}
    variants["shuffled columns"] = frame.iloc[:, places], places, plus
    variants["reversed items"] = frame * signs, same, signs

    choices, numbers = read_model(frame, same, plus, **options)
    for name, variant in variants.items():
        other_choices, other_numbers = read_model(*variant, **options)
        assert other_choices == choices, name
        for found, expected in zip(other_numbers, numbers, strict=True):
            assert_allclose(found, expected, rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(np.arange(N)[::-1], dtype="Int64"),
        pd.Index([f"p{t}" for t in range(N)], dtype="string[pyarrow]"),
        pd.CategoricalIndex([f"p{t}" for t in range(N)]),
        pd.date_range("2020-01-01", periods=N, tz="Europe/Vienna"),
        pd.MultiIndex.from_product([range(N // 2), ["before", "after"]]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_rows_are_matched_by_any_kind_of_label(labels):
    frame, options = make_table("people", 0)
    table = read_data(frame.set_axis(labels))
    people, weights = (with_shuffled_rows(x.set_axis(labels), 1) for x in options.values())
    expected = read_covariates(options["covariates"], read_data(frame))
    assert_allclose(read_covariates(people, table).values, expected.values)
    assert_allclose(read_weights(weights, table).values, options["weights"])
