import numpy as np
import pandas as pd
import pytest

from tests.data.tables import blocks, findings, ratings, rng

AMOUNTS = np.exp(0.3 * blocks())
SHARES = AMOUNTS.div(AMOUNTS.sum(axis=1), axis=0)


@pytest.mark.parametrize(
    ("frame", "total"),
    [
        ((100 * SHARES).round(), "100"),
        ((100 * SHARES).round(1).mask(rng().random((400, 8)) < 0.05), "100"),
        ((100 * SHARES).round().head(14), "100"),
        (SHARES.round(2), "1"),
        ((20 * SHARES * 4).round() / 4, "20"),
        ((100 * rng().dirichlet(np.full(40, 4), 300)).round(), "100"),
        (rng().dirichlet(np.full(100, 0.3), 30).round(4), "1"),
        (blocks().sub(blocks().mean(axis=1), axis=0).round(1), "0"),
    ],
)
def test_rows_that_sum_to_a_constant_up_to_rounding(frame, total):
    (finding,) = findings(frame)
    assert f"add up to {total} in every row" in finding


def test_shares_among_other_columns():
    frame = (100 * SHARES).round()
    frame.insert(0, "income", 1e4 * rng().normal(size=400))
    frame.insert(4, "rate", 1e-4 * blocks().a)
    (finding,) = findings(frame)
    assert "columns 'a', 'b', 'c', 'd', 'e' and 3 more add up to 100" in finding


def test_rounded_totals_and_means():
    parts = list("abcd")
    (finding,) = findings(blocks().assign(total=blocks()[parts].sum(axis=1)).round(1))
    assert "'total' is the sum of columns 'a', 'b', 'c' and 'd', up to rounding" in finding
    (finding,) = findings(ratings().assign(score=ratings()[parts[:3]].mean(axis=1).round(1)))
    assert "'score' is the mean of columns 'a', 'b' and 'c', up to rounding" in finding


@pytest.mark.parametrize("top", [2, 5, 7])
def test_reliable_items_with_balanced_keys_pass(top):
    draw = rng().normal
    latent = (0.95 * draw(size=(500, 1)) + 0.31 * draw(size=(500, 10))) * np.tile([1, -1], 5)
    assert findings((0.25 * top * latent + (top + 1) / 2).round().clip(1, top)) == []


def test_normalised_gene_expression_passes():
    values = rng().normal(size=(50, 900))
    assert findings(values - values.mean(axis=1, keepdims=True)) == []


@pytest.mark.parametrize("place", [0, 4, 8])
def test_a_scale_score_is_named_wherever_it_stands_and_makes_no_filler(place):
    frame = (blocks() + 3).round().clip(1, 5).mask(rng().random((400, 8)) < 0.05)
    frame.insert(place, "score", frame[list("abcd")].mean(axis=1).round(1))
    (finding,) = findings(frame)
    assert "'score' is the mean of columns 'a', 'b', 'c' and 'd'" in finding


def test_a_score_with_a_reversed_item():
    frame = ratings().assign(score=((ratings().a + ratings().b + 6 - ratings().e) / 3).round(1))
    (finding,) = findings(frame)
    assert "'score' is the mean of columns 'a', 'b' and 'e', up to rounding and sign" in finding


def test_a_total_is_found_though_hardly_a_row_is_complete():
    frame = pd.DataFrame(rng().integers(1, 6, (400, 40))).mask(rng().random((400, 40)) < 0.08)
    (finding,) = findings(frame.assign(total=frame[[0, 1, 2, 3]].sum(axis=1, skipna=False)))
    assert "'total' is the sum of columns '0', '1', '2' and '3'" in finding
