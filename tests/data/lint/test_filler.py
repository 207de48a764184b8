import numpy as np
import pandas as pd
import pytest

from tests.data.tables import blocks, findings, ratings, rng

PART = list("efgh")
RETURNS = blocks() / np.sqrt(rng().chisquare(5, (400, 1)) / 5)


def filled(frame, rows, columns=slice(None), value=0):
    frame = frame.copy()
    frame.loc[rows, columns] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "every"),
    [
        (RETURNS, 400),
        (RETURNS, 20),
        (RETURNS, 2),
        (RETURNS.round(1), 20),
        (RETURNS[list("abc")], 20),
        (np.exp(blocks()), 20),
        (ratings(), 7),
        (ratings(), 100),
        (RETURNS.assign(a=ratings().a), 200),
        (pd.DataFrame(rng().poisson(10 * np.exp(0.3 * blocks()))), 7),
    ],
)
def test_rows_of_zeros_are_named_and_the_remedy_drops_just_them(frame, every):
    frame = filled(frame, slice(0, None, every)).mask(rng().random(frame.shape) < 0.002)
    finding = findings(frame)[-1]
    assert (
        f"in {len(range(0, 400, every))} of 400 rows: there is nothing but zeros in row" in finding
    )
    kept = eval(finding.split("such rows with ")[1].rstrip("."), {"frame": frame})
    assert list(kept.index) == [row for row in range(400) if row % every]


@pytest.mark.parametrize(
    ("frame", "value", "content"),
    [
        (blocks(), 0, "zeros"),
        (np.exp(blocks()), 0, "zeros"),
        (ratings(), 0, "zeros"),
        (ratings() - 1, 0, "zeros"),
        (ratings(), 6, "6"),
        (50 + 10 * blocks(), 50, "50"),
        (blocks(), blocks()[PART].mean().to_numpy(), "the same values"),
    ],
)
def test_a_part_that_was_never_answered(frame, value, content):
    (finding,) = findings(filled(frame, slice(300, None), PART, value))
    assert f"columns 'e', 'f', 'g' and 'h' hold nothing but {content} in rows" in finding
    assert "np.nan" in finding


def test_people_who_gave_up_at_different_places():
    reached = np.where(np.arange(400) % 3, 8, rng().integers(2, 8, 400))
    (finding,) = findings(ratings().mask(np.arange(8) >= reached[:, None], 0))
    assert "'h' hold nothing but zeros" in finding


def test_two_markets_with_holidays_of_their_own():
    frame = filled(filled(RETURNS, slice(0, None, 20), PART), slice(5, None, 25), list("abcd"))
    first, second = findings(frame)
    assert "'h' hold nothing but zeros in rows 0, 20, 40" in first
    assert "'d' hold nothing but zeros in rows 5, 30, 55" in second


def test_zeros_before_a_series_begins():
    (finding,) = findings(filled(RETURNS, slice(80), "c"))
    assert "long run of zeros in column 'c'" in finding


def test_rows_that_were_carried_forward_but_not_rows_that_stand_for_frequencies():
    (finding,) = findings(filled(RETURNS, slice(6, None, 7), value=np.nan).ffill())
    assert "rows 6, 13, 20, 27, 34 and 52 more repeat the row before" in finding
    assert findings(RETURNS.loc[RETURNS.index.repeat(np.arange(400) % 4)]) == []


@pytest.mark.parametrize(
    "frame",
    [
        filled(blocks() > 0.5, slice(0, None, 3), value=False),
        rng().poisson(0.02, (2000, 4)),
        rng().poisson(np.exp(1.5 * blocks() - 1)),
        rng().poisson(3 * np.exp(0.3 * blocks())) * (rng().random((400, 8)) < 0.5),
        (2 * blocks()).round().clip(0, 3),
        blocks().clip(lower=0),
        RETURNS.round(),
        RETURNS.mask(rng().random((400, 8)) < 0.2, 0),
    ],
)
def test_true_zeros_pass(frame):
    assert not any("filler" in finding for finding in findings(frame))


def questionnaire(n_traits, n_items, loading, n=300):
    draw = rng().normal
    traits = draw(size=(n, n_traits)).repeat(n_items, axis=1)
    return pd.DataFrame(loading * traits + np.sqrt(1 - loading**2) * draw(size=traits.shape))


@pytest.mark.parametrize(("top", "n_traits"), [(7, 3), (5, 3), (7, 1)])
def test_people_who_tick_one_box_throughout(top, n_traits):
    frame = (0.2 * top * questionnaire(n_traits, 18 // n_traits, 0.7) + top / 2 + 0.5).round()
    frame = frame.clip(1, top)
    assert findings(frame) == []
    frame.iloc[::15] = np.resize(np.arange(top) + 1.0, (20, 1)) * np.ones(18)
    (finding,) = findings(frame)
    assert "same answer in every column in 20 of 300 rows" in finding
    assert findings(eval(finding.split("such rows with ")[1].rstrip("."), {"frame": frame})) == []
    (finding,) = findings(frame.assign(age=rng().integers(18, 70, 300), sex=frame.index % 2))
    assert "and 13 more in 20 of 300 rows" in finding


@pytest.mark.parametrize("threshold", [-0.6, -0.2, 0.2])
@pytest.mark.parametrize("form", [[7, 8, 9, 10, 11, 12, 13], [0, 2, 3, 7, 9, 12]])
def test_a_checklist_that_some_never_saw(threshold, form):
    frame = (questionnaire(1, 14, 0.65, 1000) > threshold).astype(int)
    assert findings(frame) == []
    (finding,) = findings(filled(frame, slice(0, None, 3), form))
    assert f"columns {str(form[:5])[1:-1]} and" in finding
    assert "nothing but zeros" in finding


def test_means_filled_in_among_ratings():
    frame = filled(ratings(), slice(0, None, 40), value=np.nan)
    (finding,) = findings(frame.fillna(frame.mean()))
    assert "10 of 400 rows: there is nothing but the same values" in finding


def test_one_row_that_is_highest_in_every_column_is_no_filler():
    assert findings(filled(blocks(), 17, value=blocks().max().to_numpy() + 1.5)) == []


@pytest.mark.parametrize("top", [1, 4])
def test_the_floor_of_a_very_strong_factor_is_no_filler(top):
    assert findings((2 * questionnaire(2, 5, 0.95, 3000)).round().clip(0, top)) == []
