import itertools

import numpy as np
import pandas as pd
import pytest

from tests.data.tables import blocks, findings, ratings, rng


def melted(wide):
    return wide.rename_axis("person").reset_index().melt("person", var_name="item")


def said(frame, **options):
    try:
        (finding,) = findings(frame, **options)
    except ValueError as error:
        finding = str(error)
    return finding


LONG = melted(ratings(100))
NUMBERED = LONG.assign(item=LONG["item"].factorize()[0])


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        NUMBERED,
        melted(blocks(3000)).assign(item=lambda x: x["item"].factorize()[0] * 10 + 100),
        melted(ratings(30).T.rename(columns="q{}".format).set_axis(range(8))),
        LONG.sample(frac=0.6, random_state=0),
        LONG.astype({"item": "category", "person": str}),
        NUMBERED.assign(age=20 + LONG["person"] % 7)[["age", "item", "person", "value"]],
        LONG.set_index("person"),
    ],
)
def test_the_remedy_gives_the_wide_table(frame):
    finding = said(frame)
    assert "long format" in finding
    assert "pivot(index='person', columns='item', values='value')" in finding


def test_occasions_and_panels():
    waves = pd.concat([NUMBERED.assign(wave=wave) for wave in (1, 2)])
    assert "pivot(index=['wave', 'person'], columns='item'" in said(waves)
    panel = blocks().assign(firm=np.arange(400) // 5, year=2000 + np.arange(400) % 5)
    assert "set_index(['firm', 'year'])" in said(panel)
    assert findings(panel.set_index(["firm", "year"])) == []
    assert "unstack" in said(LONG.set_index(["person", "item"]))


def test_wide_tables_of_whole_numbers_pass():
    patterns = np.array(list(itertools.product(range(5), repeat=3)))
    assert findings(np.column_stack([patterns, rng().normal(size=125)])) == []
    for n, top in itertools.product([12, 30, 100], [5, 11, 100]):
        assert findings(rng().integers(0, top, (n, 6))) == []
