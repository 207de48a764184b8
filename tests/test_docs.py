"""The Python blocks of the README and the manual run, and print what their page shows.

The blocks of a page share one namespace. A ``text`` block shows what the last Python block before
it prints. Words and whole numbers must be the same, white space is free, and ``…`` stands for
anything. What comes from sampling differs between machines, so a decimal or a percentage may be off
by 5% of itself, or by three in its last digit. An R-hat may be off by 0.02, and an effective sample
size by a factor of two.

The line before a block may be one of these:

    <!-- not run: reason -->        leaves out a Python block, and its output
    <!-- not compared: reason -->   leaves out a text block
    <!-- tolerance: 0.1 -->         replaces the 5% in a text block
"""

import io
import os
import re
from contextlib import redirect_stdout
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import pymc as pm
import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^(?:<!-- (not run|not compared|tolerance): (.+) -->\n)?```(python|text)\n((?s:.*?))^```$",
    re.MULTILINE,
)
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]\d+)?%?"
TOKEN = re.compile(rf"{NUMBER}(?!\w)|\w+|\S")
TOLERANCE = 0.05
MOST_DRAWS = 200


class Example(NamedTuple):
    code: str  # after blank lines that keep the page's line numbers
    outputs: list  # of (text, tolerance)


def examples_of(text):
    examples, outputs = [], []
    for match in BLOCK.finditer(text):
        mark, value, language, content = match.groups()
        if language == "python":
            outputs = []
            if mark != "not run":
                examples.append(
                    Example("\n" * text.count("\n", 0, match.start(4)) + content, outputs)
                )
        elif mark != "not compared":
            outputs.append((content, float(value) if mark == "tolerance" else TOLERANCE))
    return examples


def agree(shown, printed, tolerance, before):
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed)):
        return shown == printed
    if shown.endswith("%") != printed.endswith("%"):
        return False
    expected, actual = (float(re.sub("[,%]", "", token)) for token in (shown, printed))
    if before[-2:] == ["sample", "size"]:
        return expected / 2 <= actual <= expected * 2
    if "." not in shown and "%" not in shown:
        return expected == actual
    digit = 10.0 ** Decimal(re.sub("[,%]", "", shown)).as_tuple().exponent
    allowed = 0.02 if before[-1:] == ["hat"] else max(tolerance * abs(expected), 3 * digit)
    return round(abs(actual - expected), 9) <= round(allowed, 9)


def first_difference(shown, printed, tolerance=TOLERANCE):
    """Return the words at which the page parts from the output, or None if it does not."""
    expected, actual = TOKEN.findall(shown), TOKEN.findall(printed)
    reached = {0}  # the numbers of printed tokens that the page so far can stand for
    for i, token in enumerate(expected):
        if token == "…":
            reached = set(range(min(reached), len(actual) + 1))
        else:
            left = reached - {len(actual)}
            reached = {j + 1 for j in left if agree(token, actual[j], tolerance, expected[:i])}
        if not reached:
            return " ".join(expected[max(i - 5, 0) : i + 1])
    return None if len(actual) in reached else "its end"


PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if examples_of(page.read_text(encoding="utf-8"))
]


def sample_quietly(monkeypatch, briefly):
    sample = pm.sample

    def replacement(draws=1000, **options):
        if briefly:
            draws = min(draws, MOST_DRAWS)
            options["tune"] = min(options.get("tune", MOST_DRAWS), MOST_DRAWS)
        return sample(draws, **options | {"cores": 1, "progressbar": False})

    monkeypatch.setattr(pm, "sample", replacement)


def run_page(page, monkeypatch):
    """Chains are cut short once the page has no more output to show."""
    examples, namespace = examples_of(page.read_text(encoding="utf-8")), {"__name__": "__main__"}
    for i, (code, outputs) in enumerate(examples):
        with monkeypatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
            sample_quietly(patch, briefly=not any(later.outputs for later in examples[i:]))
            exec(compile(code, page, "exec"), namespace)
        for shown, tolerance in outputs:
            place = first_difference(shown, printed.getvalue(), tolerance)
            assert not place, f"{page.name} differs at '{place}' from:\n{printed.getvalue()}"


@pytest.mark.docs
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    """They run in a folder of their own, which holds the real tables if those are at hand."""
    text, folder = page.read_text(encoding="utf-8"), os.environ.get("SBFA_TEST_DATA")
    for table in Path(folder).glob("*.csv") if folder else ():
        if table.name in text:
            (tmp_path / table.name).write_bytes(table.read_bytes())
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    try:
        run_page(page, monkeypatch)
    except FileNotFoundError as error:
        if folder or not str(error.filename).endswith(".csv"):
            raise
        pytest.skip("SBFA_TEST_DATA does not name the folder of the real data sets")
    finally:
        plt.close("all")


def test_only_marked_blocks_are_left_out():
    text = (
        "```python\na\n```\nIt prints:\n<!-- tolerance: 0.2 -->\n```text\nA\n```\n"
        "<!-- not run: slow -->\n```python\nb\n```\n```text\nB\n```\n```sh\nc\n```\n"
        "```python\nd\ne\n```\n<!-- not compared: a formula -->\n```text\nD\n```\n"
    )
    assert examples_of(text) == [("\na\n", [("A\n", 0.2)]), ("\n" * 19 + "d\ne\n", [])]
    assert ROOT / "README.md" in PAGES


def test_a_page_that_shows_other_output_fails(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(3, 'factors')\n```\n```text\n4 factors\n```\n")
    with pytest.raises(AssertionError, match="differs at '4'"):
        run_page(page, monkeypatch)


@pytest.mark.parametrize(
    ("shown", "place"),
    [
        ("3 factors,   x1 -0.53 95%\nsample size 900", None),
        ("… x1 … sample size 3,000", None),
        ("3 pairs …", "3 pairs"),
        ("… x2 …", "… x2"),
        ("… x1 0.50 …", "… x1 0.50"),
        ("… -0.54 …", "… -0.54"),
        ("… 93% …", "… 93%"),
        ("… sample size 700", "… sample size 700"),
        ("factors …", "factors"),
        ("… 99%", "its end"),
    ],
)
def test_output_is_compared_within_the_tolerance(shown, place):
    assert first_difference(shown, "3 factors, x1 -0.50 99% sample size 1,600") == place


@pytest.mark.parametrize(
    ("shown", "near", "far"),
    [
        ("misfit=0.049", "misfit=0.051", "misfit=0.055"),
        ("R-hat 1.01", "R-hat 1.03", "R-hat 1.04"),
        ("share 24.7%", "share 25.5%", "share 27.0%"),
    ],
)
def test_the_tolerance_is_relative_to_each_number(shown, near, far):
    assert first_difference(shown, near) is None
    assert first_difference(shown, far)
