import numpy as np
import pandas as pd
import pytest

from tests.data.tables import blocks, findings, ratings, rng

TABLES = {
    "five steps": ratings(),
    "forty rows": ratings(40),
    "binary": (blocks() > 0) * 1.0,
    "normal": blocks(),
    "skewed": np.exp(0.7 * blocks()),
    "counts": pd.DataFrame(rng().poisson(np.exp(0.5 * blocks())), columns=list("abcdefgh")) * 1.0,
    "returns": 0.01 * blocks() / np.sqrt(rng().chisquare(3, (400, 1)) / 3),
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("code", [-99, -9, 99, 9999])
def test_codes_are_named_with_their_column_rows_and_remedy(kind, code):
    frame = TABLES[kind].copy()
    for rows, named in ([17], "row 17"), (range(17, 17 + len(frame) // 2), "rows 17, 18, 19"):
        frame.loc[rows, "c"] = code
        (finding,) = findings(frame)
        assert f"missing value in column 'c': {code} in {named}" in finding
        assert f"replace([{code}], np.nan)" in finding
    (finding,) = findings(TABLES[kind].mask(rng().random(frame.shape) < 0.15, code))
    assert "missing value in columns 'a', 'b', 'c', 'd', 'e' and 3 more" in finding


@pytest.mark.parametrize(
    ("frame", "codes"),
    [
        (ratings(top=7), [9]),
        (ratings(), [8, 9]),
        (ratings(), [-9, -8, 97, 98, 99]),
        (ratings(), [-1]),
        (ratings(), [555]),
        ((60 + 10 * blocks()).round(), [99]),
        ((100 + 15 * blocks()).round(), [0]),
        ((5 + 5 * blocks()).round().clip(0), [-1]),
        (blocks(), [np.float32(-99.99)]),
    ],
)
def test_other_codes(frame, codes):
    frame = frame.copy()
    frame.loc[: 20 * len(codes) - 1, "c"] = np.tile(codes, 20)
    (finding,) = findings(frame)
    assert f"replace([{', '.join(f'{float(code):.15g}' for code in codes)}]" in finding


@pytest.mark.parametrize(
    ("kind", "slip"),
    [
        ("five steps", 44),
        ("five steps", 11),
        ("five steps", 7),
        ("forty rows", 23),
        ("binary", 10),
        ("normal", -15.3),
        ("skewed", -20.5),
        ("skewed", 1230),
        ("returns", 12.5),
    ],
)
def test_slips_are_named_by_their_labels(kind, slip):
    frame = TABLES[kind].rename(index="r{}".format)
    frame.loc["r17", "c"] = slip
    (finding,) = findings(frame)
    assert f"typing errors: {slip} in row 'r17' of column 'c'" in finding


def test_a_slip_and_a_code_do_not_hide_each_other():
    frame = ratings()
    frame.loc[:30, "c"], frame.loc[50, "c"], frame.loc[60, "c"] = 9, 44, -99
    codes, slips = findings(frame)
    assert "replace([-99, 9]" in codes
    assert "44 in row 50" in slips


def test_a_slip_in_a_skewed_item(shared_data):
    frame = pd.read_csv(shared_data / "sai.csv")
    frame.loc[5, "rattled"] = 11
    (finding,) = findings(frame)
    assert "11 in row 5 of column 'rattled'" in finding


@pytest.mark.parametrize("n_rows", [100, 2000])
@pytest.mark.parametrize(
    "draw",
    [
        lambda size: rng().standard_t(3, size),
        lambda size: rng().lognormal(size=size),
        lambda size: rng().negative_binomial(0.5, 0.1, size),
        lambda size: rng().poisson(0.2, size),
        lambda size: rng().poisson(np.linspace(0.5, 8, 20), size),
        lambda size: rng().normal(70, 15, size).round().clip(0, 99),
        lambda size: rng().normal(5, 2, size).round().clip(1, 9),
        lambda size: rng().normal(1, 1, size).round().clip(-3, 3),
        lambda size: rng().choice([-2, -1, 1, 2], size),
        lambda size: rng().choice([1, 3, 5, 7, 9], size),
        lambda size: rng().choice([0, 25, 50, 75, 100], size),
    ],
)
def test_tails_and_scales_are_no_strays(draw, n_rows):
    assert findings(draw((n_rows, 20))) == []


@pytest.mark.parametrize("floor", [-8.37743, -9.97, -23.02585093, 12.0471])
@pytest.mark.parametrize("share", [0.003, 0.2])
def test_a_limit_of_detection_is_no_code(floor, share):
    assert findings(blocks().mask(rng().random((400, 8)) < share, floor)) == []


@pytest.mark.parametrize("code", [-999.25, 1e20, -3.4028235e38])
def test_the_codes_of_instruments_are_no_limits(code):
    (finding,) = findings(blocks().mask(rng().random((400, 8)) < 0.05, code))
    assert "codes for a missing value" in finding


def test_a_crash_in_many_series_is_no_slip_but_a_row_in_other_units_is():
    frame = blocks()
    frame.loc[17] = [-4.1, -4.5, -9.9, -4.8, -4.3, -5.1, -1.2, -0.3]
    assert findings(frame) == []
    frame.loc[17] *= 100
    assert "typing errors" in findings(frame)[-1]


@pytest.mark.parametrize("every", [4, 20])
@pytest.mark.parametrize("factor", [2.54, 100])
def test_a_part_of_a_column_in_other_units(every, factor):
    frame = (67 + 4 * blocks()).round()
    frame.loc[::every, "c"] *= factor
    (finding,) = findings(frame)
    assert "two far parts" in finding
    assert f"and {400 // every - 5} more of column 'c'" in finding


def test_a_group_that_many_columns_set_apart_is_no_other_unit():
    frame = blocks().add(np.outer(np.arange(400) % 10 == 0, [20, 4, 4, 4, 4, 0, 0, 0]))
    assert findings(frame) == []
