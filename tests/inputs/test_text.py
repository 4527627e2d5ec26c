"""Frames as the readers of CSV files give them."""

import datetime
import io
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import DataConversionWarning

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp.kernels import Matern

from ..helpers import rmse

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2021-03-01", periods=60)
y = np.sin(np.arange(60) / 5)
every_reader = pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])


def from_file(read, **columns):
    return read(io.StringIO(pd.DataFrame(columns).to_csv(index=False)))


@every_reader
@pytest.mark.parametrize(
    ("layout", "zone"),
    [
        ("%Y-%m-%d", None),
        (" %Y-%m-%d %H:%M ", None),
        ("%Y-%m-%dT%H:%M:%S.%f000", None),
        ("%Y-%m-%dT%H:%M:%SZ", "UTC"),
        ("%Y-%m-%d %H:%M:%S%z", "America/St_Johns"),  # its offset changes among these days
    ],
)
def test_iso_dates_are_dates(read, layout, zone):
    days = DAYS if zone is None else DAYS.tz_localize("UTC").tz_convert(zone)
    text, parsed = from_file(read, day=days.strftime(layout)), pd.DataFrame({"day": days})
    expected = Local().fit(parsed[::2], y[::2]).predict(parsed)
    assert rmse(expected, y) < 0.02
    model = Local().fit(text[::2], y[::2])
    assert_array_equal([model.predict(text), model.predict(parsed)], [expected, expected])
    with pytest.raises(ValueError, match=r"'day' held dates.*text, such as 'soon'"):
        model.predict(pd.DataFrame({"day": ["2021-03-01", "soon"]}))


@every_reader
@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("%d/%m/%Y", "dates, such as '01/03/2021'. Parse"),
        ("%d.%m.%Y", "dates"),
        ("%d %b %Y", "dates"),
        ("%B %d, %Y", "dates"),
        ("%m:%d", "times or durations"),
        ("%j.5 m", "numbers with units"),
        ("$%j.50", "numbers with units"),
        ("<0.%j", "numbers with units or signs"),
        ("POINT (%m %d)", "geometry.*a column of its own"),
        ("well %j", "60 rows have 60 distinct values"),
    ],
)
def test_other_text_is_named_unless_it_is_declared(read, layout, message):
    frame = from_file(read, when=DAYS.strftime(layout))
    with pytest.warns(DataConversionWarning, match=f"'when'.*{message}.*categorical") as caught:
        found = Local().fit(frame, y).predict(frame)
    assert [each.filename for each in caught] == [__file__]
    declared = pd.DataFrame({"when": pd.Categorical(DAYS.strftime(layout))})
    assert_array_equal(Local().fit(declared, y).predict(declared), found)


def test_one_bad_cell_is_named():
    with pytest.warns(DataConversionWarning, match="ISO dates, and '2021-02-30'"):
        Local().fit(pd.DataFrame({"day": ["2021-02-30", *DAYS[1:].strftime("%F")]}), y)
    with pytest.raises(ValueError, match="numbers as text, such as '#DIV/0!'"):
        Local().fit(pd.DataFrame({"depth": ["1.5", "2", "#DIV/0!"]}), y[:3])
    with pytest.raises(ValueError, match=r"y holds text, such as '\(2\)'"):
        Local().fit([[1], [2]], pd.Series(["1", "(2)"]))


LABELS = ["North", "Zürich", "A", "12B", "12", "007"]


def labelled(labels, **types):
    return pd.DataFrame({"site": labels}).astype(types)


@cache
def by_label():
    return Local().fit(labelled(LABELS * 5), np.tile(np.arange(6.0), 5))


@pytest.mark.parametrize(("written", "level"), [("north", 0), ("North ", 0), ("ZURICH.", 1)])
def test_a_label_that_is_written_differently_is_matched_and_named(written, level):
    with pytest.warns(DataConversionWarning, match=f"'{written}' is read as '{LABELS[level]}'"):
        assert_allclose(by_label().predict(labelled([written, "A"])), [level, 2], atol=0.1)
    with pytest.warns(DataConversionWarning, match="new category, though fit saw"):
        by_label().predict(labelled([written, "A"], site="category"))


@every_reader
def test_labels_that_look_like_numbers_match_whatever_the_batch(read):
    for labels, levels in (["12", "12", "A"], [4, 4, 2]), (["12", "007"], [4, 5]):
        assert_allclose(by_label().predict(from_file(read, site=labels)), levels, atol=0.1)


def test_labels_that_are_all_new_or_nearly_equal_are_named():
    with pytest.warns(DataConversionWarning, match="No label in column 'site'.*'N'.*'North'"):
        by_label().predict(labelled(["N", "Z"]))
    by_label().predict(labelled(["N", "A"]))
    for pair in ["North", "north "], ["3", 3]:
        with pytest.warns(DataConversionWarning, match=f"both {pair[0]!r} and {pair[1]!r}"):
            Local().fit(labelled([*pair, "a", "b", "c"] * 4), y[:20])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_huge_integer_labels_stay_apart(frame):
    ids, level = 2**60 + np.arange(30) % 3, np.arange(30.0) % 3
    model = Local().fit(labelled(ids, site="category"), level)
    assert_allclose(model.predict(frame({"site": ids})), level, atol=1e-3)
    with pytest.raises(ValueError, match="lose digits"):
        model.predict(frame({"site": 1.0 * ids}))
    with pytest.warns(DataConversionWarning, match=r"'site' holds integers beyond 2\*\*53"):
        Local().fit(frame({"site": ids}), level)


def test_the_covariance_reads_the_models_own_frame():
    frame = pd.DataFrame({"day": DAYS, "shop": ["a", "b"] * 30})
    kernel = Local(warp=None).fit(frame, y + np.arange(60) % 2).covariance_
    expected = kernel(np.c_[:60.0, np.arange(60) % 2])
    assert expected[0, 2] > 0.9 * expected[0, 0] > 0.9 * expected[0, 1]
    assert_allclose(kernel(frame), expected)
    later = from_file(pl.read_csv, **frame[5:8])
    assert_allclose(kernel(later, frame[10:]), expected[5:8, 10:])
    with pytest.raises(ValueError, match="only Same"):
        Matern(length_scale=1.0)(frame)


def test_arrow_tables_and_times_of_day():
    columns = {"at": [datetime.time(k // 3, k % 3 * 20) for k in range(60)], "shop": ["a"] * 60}
    plain = pd.DataFrame({**columns, "at": np.arange(60) / 72})
    expected = Local().fit(plain[::2], y[::2]).predict(plain)
    assert rmse(expected, y) < 0.02
    table = pa.table(columns)
    arrow_backed = table.to_pandas(types_mapper=pd.ArrowDtype)
    for frame in table, pd.DataFrame(columns), pl.DataFrame(columns), arrow_backed:
        model = Local().fit(frame[::2], y[::2])
        assert model.feature_names_in_.tolist() == ["at", "shop"]
        assert_allclose(model.predict(frame), expected, atol=1e-3)


def test_a_lazy_frame_says_how_to_read_it():
    lazy = pl.LazyFrame({"site": LABELS})
    for call in lambda: Local().fit(lazy, y[:6]), lambda: by_label().predict(lazy):
        with pytest.raises(TypeError, match=r"lazy LazyFrame.*X\.collect\(\)"):
            call()
