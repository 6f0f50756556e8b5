"""Python objects in a pandas frame keep their values or are refused, wherever they stand."""

import datetime as dt
import decimal
import itertools
import zoneinfo

import numpy as np
import pandas as pd
import pytest

import thetaflow

NAIVE = dt.datetime(2020, 1, 2, 3, 4, 5)
ZONED = NAIVE.replace(tzinfo=zoneinfo.ZoneInfo("Asia/Tokyo"))
ONE_OF_EACH_KIND = [True, 5, "ab", b"ab", NAIVE.date(), NAIVE, ZONED, dt.time(1), dt.timedelta(2), (1,), {"a": 1}]


def objects(values):
    return np.fromiter(values, dtype=object)


def frame_of(values):
    return pd.DataFrame({"v": pd.Series(objects(values), dtype=object)})


def index_of(values):
    return pd.Index(objects(values), dtype=object, name="v", tupleize_cols=False)


# How values are put in a frame, and what its column `v` then holds.
PLACES = {
    "column": (frame_of, list),
    "after a gap": (lambda values: frame_of([None, *values]), lambda values: [None, *values]),
    "one list": (lambda values: frame_of([values]), lambda values: [values]),
    "lists": (lambda values: frame_of([[v] for v in values]), lambda values: [[v] for v in values]),
    "dicts in arrays": (
        lambda values: frame_of([objects([{"k": v}]) for v in values]),
        lambda values: [[{"k": v}] for v in values],
    ),
    "index": (lambda values: pd.DataFrame(index=index_of(values)), list),
    "categories": (
        lambda values: pd.DataFrame({"v": pd.Categorical.from_codes(range(len(values)), index_of(values))}),
        list,
    ),
}


def read(frame):
    return thetaflow.Session(workers=1).sql("SELECT v FROM t", t=frame).to_arrow()["v"].to_pylist()


@pytest.mark.parametrize("place", PLACES)
def test_values_of_two_kinds_are_refused(place):
    make, _ = PLACES[place]
    for pair in itertools.permutations(ONE_OF_EACH_KIND, 2):
        if place == "categories" and dict in map(type, pair):
            continue
        with pytest.raises(thetaflow.InputError, match='column "v" of table "t": it mixes'):
            read(make(list(pair)))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([dt.time(1, tzinfo=dt.timezone(dt.timedelta(hours=2)))], "time of day with a zone"),
        ([dt.time(1), dt.time(2, tzinfo=zoneinfo.ZoneInfo("Asia/Tokyo"))], "time of day with a zone"),
        ([np.timedelta64(1, "s"), np.int64(7)], "mixes numbers and timedeltas"),
        ([np.datetime64("2020-01-01"), ZONED], "with and without a time zone"),
        ([0.5, np.int64(2**53 + 1)], "9007199254740993"),
        ([pd.Timestamp(1), dt.datetime(1000, 1, 1)], "too large"),
        ([np.datetime64(1500, "ps")], "nanoseconds"),
        ([pd.DateOffset(day=3)], "no plain interval"),
        ([pd.DateOffset(n=2, days=1)], "no plain interval"),
    ],
)
def test_a_value_that_arrow_would_change_is_refused(place, values, words):
    with pytest.raises(thetaflow.InputError, match=f'column "v" of table "t": .*{words}'):
        read(PLACES[place][0](values))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    "values",
    [
        [NAIVE, pd.Timestamp("2021-01-01 00:00:00.000000001")],
        [pd.Timestamp("2021-01-01 00:00:00.000000001", tz="Europe/Berlin"), ZONED],
        [dt.datetime(1000, 1, 1), pd.Timestamp("2021-01-01").as_unit("s"), np.datetime64("2022-01-01T05", "h")],
        [ZONED, NAIVE.replace(tzinfo=dt.timezone.utc)],
        [dt.timedelta(1), pd.Timedelta(seconds=90).as_unit("s"), np.timedelta64(3, "h")],
        [np.float32(0.5), 0.1, 2**30 + 1],
        [np.int8(-3), np.uint64(2**62 + 1), 300],
        [decimal.Decimal("1.5"), decimal.Decimal("100.125")],
        [dt.time(1), dt.time(2, 3, 4, 5)],
        [True, np.False_],
        ["a", np.str_("b")],
    ],
)
def test_values_of_one_kind_stay_as_they_are(place, values):
    make, held = PLACES[place]
    assert read(make(values)) == held(values)


def test_what_pandas_calls_missing_is_null_at_any_depth():
    missing = [None, float("nan"), np.float32("nan"), pd.NaT, pd.NA, np.datetime64("NaT", "s"), decimal.Decimal("NaN")]
    nulls = [None] * len(missing)
    for value in [NAIVE, "a", 1.5, [1], {"a": 1}]:
        assert read(frame_of([*missing, value])) == [*nulls, value]
        assert read(frame_of([[value, *missing], [], None])) == [[value, *nulls], [], None]


def test_arrays_and_dicts_need_not_be_alike():
    arrays = [np.array([1], "int8"), np.array([0.1, np.nan]), [300]]
    assert read(frame_of(arrays)) == [[1], [0.1, None], [300]]
    assert read(frame_of([np.array([1, 2]), None, np.array([3])])) == [[1, 2], None, [3]]
    assert read(frame_of([{"a": 1}, {"b": "x"}])) == [{"a": 1, "b": None}, {"a": None, "b": "x"}]


def test_a_plain_offset_is_a_duration():
    assert read(frame_of([pd.DateOffset(days=2, hours=3)])) == [dt.timedelta(days=2, hours=3)]


def test_nanoseconds_of_a_timedelta_are_not_dropped():
    with pytest.raises(thetaflow.InputError, match="1001 ns"):
        read(frame_of([pd.Timedelta(1001)]))


def test_containers_that_arrow_has_no_form_for_are_refused():
    endless = []
    endless.append(endless)
    for value in [np.ma.array([1, 2], mask=[False, True]), {"a": 1, b"a": 2}, np.array(1), endless]:
        with pytest.raises(thetaflow.InputError, match='column "v" of table "t"'):
            read(frame_of([value]))


def test_periods_intervals_and_any_nan_among_texts_are_read():
    periods = [pd.Period("2020-01", "M"), pd.Period("2020-02", "M"), None]
    intervals = [pd.Interval(0, 1), pd.Interval(1, 2), None]
    for values in [periods, intervals, ["a", "b", np.float32("nan")]]:
        found = thetaflow.sql("SELECT count(DISTINCT v) AS n FROM t", t=frame_of(values))
        assert found.to_arrow()["n"].to_pylist() == [2]
    with pytest.raises(thetaflow.InputError, match='column "v"'):
        read(frame_of([pd.Period("2020-01", "M"), pd.Period("2020-01-01", "D")]))
