"""Frames as the readers of CSV files give them."""

import datetime
import io
import re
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


UNPARSED = [
    *["%d/%m/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%a, %d %b %Y", "%b-%y", "Q1 %Y", "%m:%d"],
    *["%j.5 m", "%m kg/m\u00b3", "$%j.50", "USD %j", "<0.%j", "POINT (%m %d)", "(%m, %d)"],
]


@every_reader
@pytest.mark.parametrize("layout", UNPARSED)
def test_values_that_failed_to_parse_are_refused(read, layout):
    text = DAYS.strftime(layout)
    with pytest.raises(ValueError, match=f"'when'.*text, such as '{re.escape(text[0])}'.*categor"):
        Local().fit(from_file(read, when=text), y)


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        (["1st", "2nd", "3rd"], "category"),
        (["AA", "Aa", "aa"], "category"),
        (["well 1", "market 2", "sunset 3"], object),
        (["H1N1", "BH-2021-03", "Q12"], object),
        (["May", "June", "Monday"], object),
    ],
)
def test_labels_are_not_taken_for_values(labels, kind):
    frame = labelled(labels * 3, site=kind)
    assert_allclose(Local().fit(frame, [0, 1, 2] * 3).predict(frame[:3]), [0, 1, 2], atol=0.01)


def test_one_bad_cell_is_named():
    with pytest.raises(ValueError, match=r"'day'.*as text, such as '2021-02-30'"):
        Local().fit(pd.DataFrame({"day": ["2021-02-30", *DAYS[1:].strftime("%F")]}), y)
    with pytest.raises(ValueError, match="numbers as text, such as '#DIV/0!'"):
        Local().fit(pd.DataFrame({"depth": ["1.5", "2", "#DIV/0!"]}), y[:3])
    with pytest.raises(ValueError, match="as text, such as '-'"):  # most rows, but few labels
        Local().fit(pd.DataFrame({"depth": ["5", "-", "?", "5", "5"]}), y[:5])
    with pytest.raises(ValueError, match=r"y holds text, such as '\(2\)'"):
        Local().fit([[1], [2]], pd.Series(["1", "(2)"]))


LABELS = ["North", "Zürich", "A", "12B", "12", "007"]


def labelled(labels, **types):
    return pd.DataFrame({"site": labels}).astype(types)


@cache
def by_label():
    return Local().fit(labelled(LABELS * 5), np.tile(np.arange(6.0), 5))


@pytest.mark.parametrize(("written", "level"), [("north", 0), ("North ", 0), ("ZURICH.", 1)])
def test_a_label_that_is_written_differently_is_matched_unless_it_is_declared(written, level):
    assert_allclose(by_label().predict(labelled([written, "A"])), [level, 2], atol=0.1)
    found, new = (
        by_label().predict(labelled([each, "A"], site="category"), True) for each in (written, "Z")
    )
    assert_array_equal(found, new)


@every_reader
def test_labels_that_look_like_numbers_match_whatever_the_batch(read):
    for labels, levels in (["12", "12", "A"], [4, 4, 2]), (["12", "007"], [4, 5]):
        assert_allclose(by_label().predict(from_file(read, site=labels)), levels, atol=0.1)


def test_labels_that_are_all_new_or_nearly_equal_are_named():
    with pytest.warns(DataConversionWarning, match="No label in column 'site'.*'N'.*'North'"):
        by_label().predict(labelled(["N", "Z"]))
    by_label().predict(labelled(["N", "A"]))
    for pair in ["North", "north "], ["3", 3]:
        with pytest.raises(ValueError, match=f"both {pair[0]!r} and {pair[1]!r}"):
            Local().fit(labelled([*pair, "a", "b", "c"] * 4), y[:20])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_huge_integer_labels_stay_apart(frame):
    ids, level = 2**60 + np.arange(30) % 3, np.arange(30.0) % 3
    model = Local().fit(labelled(ids, site="category"), level)
    assert_allclose(model.predict(frame({"site": ids})), level, atol=1e-3)
    with pytest.raises(ValueError, match="lose digits"):
        model.predict(frame({"site": 1.0 * ids}))


IDS = 2**60 + np.arange(30) % 3


@pytest.mark.parametrize(
    "X",
    [
        IDS[:, None],
        IDS[:, None].tolist(),
        *(pd.DataFrame({"id": IDS}).astype(kind) for kind in (np.int64, "UInt64", object)),
        pd.DataFrame({"id": [2**70 + k for k in range(30)]}),
        *(
            pl.DataFrame({"id": IDS}).cast(kind)
            for kind in (pl.Int64, pl.Int128, pl.Decimal(20, 0))
        ),
    ],
)
def test_integers_that_would_collapse_are_refused(X):
    with pytest.raises(ValueError, match=r"holds integers beyond 2\*\*53.*Subtract"):
        Local().fit(X, y[:30])


def test_huge_integers_that_stay_apart_are_numbers():
    nanoseconds = DAYS.to_numpy().astype("M8[ns]").astype(np.int64)[:, None]
    assert rmse(Local().fit(nanoseconds[::2], y[::2]).predict(nanoseconds), y) < 0.02


def test_an_arrow_column_that_was_a_named_index_is_kept():
    frame = pd.DataFrame({"load": y, "day": DAYS}).sample(20, random_state=0)
    expected = Local().fit(frame, y[:20]).predict(frame)
    for each in frame.set_index("day"), frame:  # the second saves its row numbers
        model = Local().fit(table := pa.Table.from_pandas(each), y[:20])
        assert model.feature_names_in_.tolist() == ["load", "day"]
        assert_array_equal(model.predict(table), expected)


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
