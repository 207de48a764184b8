import numpy as np
import pytest

from tests.data.tables import blocks, findings, rng


@pytest.fixture
def forms():
    frame = blocks()
    frame.iloc[:200, 4:] = frame.iloc[200:, :4] = np.nan
    return frame


def test_forms_without_overlap(forms):
    (finding,) = findings(forms[list("aebfcgdh")].sample(frac=1, random_state=0))
    assert "No row joins columns 'a', 'b', 'c' and 'd' to columns 'e', 'f', 'g' and 'h'." in finding


def test_three_forms_with_holes_of_their_own():
    frame = blocks().where(np.arange(400)[:, None] % 3 == np.arange(8) % 3)
    assert "There are 3 such sets" in findings(frame.mask(rng().random((400, 8)) < 0.1))[-1]


def test_one_variable_on_rows_of_its_own():
    frame = blocks()
    frame.iloc[:50, :7] = frame.iloc[50:, 7] = np.nan
    (finding,) = findings(frame)
    assert "to column 'h'." in finding


def test_one_row_or_one_variable_is_no_link(forms):
    (finding,) = findings(forms.assign(age=rng().normal(size=400)))
    assert "Nothing but column 'age' joins" in finding
    forms.iloc[7] = blocks().iloc[7]
    (finding,) = findings(forms)
    assert "Nothing but row 7 joins" in finding


def test_designs_that_link_their_forms_pass(forms):
    assert findings(forms.combine_first(blocks().head(20))) == []
    assert findings(forms.combine_first(blocks()[["a", "b", "e"]])) == []
    window = (np.arange(30) - np.arange(300)[:, None] // 10) % 30 < 6
    assert findings(np.where(window, rng().normal(size=(300, 30)), np.nan)) == []
