from datetime import date, datetime, time

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

from pymc_sbfa.data import read_table

DAYS = pd.date_range("2020-01-01", periods=2)
INSTANTS = pd.date_range("2020-01-01", periods=2, freq="1ns")
DURATIONS = pd.to_timedelta(["1h", "90min"])
CLOCK_CHANGE = pd.date_range("2020-10-25 00:00Z", periods=2, freq="h").tz_convert("Europe/Vienna")

# For each kind of label: what is given, and what comes out.
LABELS = {
    "range": (pd.RangeIndex(5, 1, -2), [5, 3]),
    "integer": (pd.Index([7, -1], dtype="int8"), [7, -1]),
    "nullable": (pd.Index([7, 1], dtype="Int64"), [7, 1]),
    "object integer": (pd.Index([7, 1], dtype=object), [7, 1]),
    "huge integer": (pd.Index([2**63, 1], dtype="uint64"), [str(2**63), "1"]),
    "float": (pd.Index([0.25, np.inf], dtype="float32"), [0.25, np.inf]),
    "boolean": ([True, False], [True, False]),
    "non-ASCII": (["Größe", "円"], ["Größe", "円"]),
    "empty text": (["", " "], ["", " "]),
    "unstorable text": (pd.Index(["a\0", "\udcff"], dtype=object), [r"a\x00", r"\udcff"]),
    "bytes": (["é".encode(), b"\xff"], ["é", r"\xff"]),
    "mixed": (["a", 1], ["a", "1"]),
    "NaN": ([1.5, np.nan], ["1.5", "nan"]),
    "NaT": (pd.to_datetime(["2020", None]), ["2020-01-01 00:00:00", "NaT"]),
    "categorical": (pd.CategoricalIndex(["b", "a"]), ["b", "a"]),
    "categorical integer": (pd.CategoricalIndex([2, 1]), [2, 1]),
    "interval": (pd.interval_range(0, 2), ["(0, 1]", "(1, 2]"]),
    "MultiIndex": (pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]), ["a/1", "a/2"]),
    "datetime": (DAYS, DAYS),
    "nanoseconds": (INSTANTS, INSTANTS),
    "Arrow datetime": (DAYS.astype("timestamp[s][pyarrow]"), DAYS),
    "date": ([date(2020, 1, 1), date(2020, 1, 2)], DAYS),
    "period": (DAYS.to_period("D"), DAYS),
    "time zone": (DAYS.tz_localize("Asia/Tokyo"), DAYS),
    "clock change": (CLOCK_CHANGE, ["2020-10-25 02:00:00+02:00", "2020-10-25 02:00:00+01:00"]),
    "distant past": (
        [datetime(1500, 1, 1), datetime(1501, 1, 1)],
        ["1500-01-01 00:00:00", "1501-01-01 00:00:00"],
    ),
    "time of day": ([time(9), time(10)], ["09:00:00", "10:00:00"]),
    "duration": (DURATIONS, DURATIONS),
    "duplicate": ([4, 4], [4, 4]),
}


def read_labels(labels):
    return read_table(pd.DataFrame(np.eye(len(labels)), index=labels, columns=labels))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A PyMC result with one dimension per kind of label, before and after saving."""
    coords = {kind: read_labels(given).rows for kind, (given, _) in LABELS.items()}
    with pm.Model(coords=coords) as model:
        for kind in coords:
            pm.Normal(f"on {kind}", dims=kind)
    prior = {f"on {kind}": np.zeros((1, 2)) for kind in coords}
    idata = pm.to_inference_data(prior=prior, model=model)
    path = tmp_path_factory.mktemp("labels") / "result.nc"
    idata.to_netcdf(path, engine="h5netcdf")
    return idata, az.from_netcdf(path, engine="h5netcdf")


@pytest.mark.parametrize("kind", LABELS)
def test_labels_survive_pymc_and_netcdf(kind, results):
    given, expected = LABELS[kind]
    for labels in [read_labels(given).rows, *(idata.prior.indexes[kind] for idata in results)]:
        assert list(labels) == list(expected)
        assert labels.inferred_type == pd.Index(expected).inferred_type


@pytest.mark.parametrize("kind", [kind for kind in LABELS if kind != "duplicate"])
def test_columns_are_labelled_like_rows(kind):
    given, expected = LABELS[kind]
    assert list(read_labels(given).columns) == list(expected)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (["a", "b", "a", "a"], ["a", "b", "a.1", "a.2"]),
        (["a", "a", "a.1"], ["a", "a.2", "a.1"]),
        ([4, 4], ["4", "4.1"]),
        ([1, "1"], ["1", "1.1"]),
    ],
)
def test_repeated_column_labels_are_numbered(given, expected):
    assert list(read_labels(given).columns) == expected
