"""Frames of each library go in and come out as they were."""

import datetime as dt
import decimal
import random
import uuid

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import thetaflow

CHAIN = "SELECT a.i, b.i AS j, c.i AS k FROM a JOIN b ON b.x BETWEEN a.x AND a.x + 3 JOIN c ON c.s = b.s AND c.x < a.x"
MAKERS = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "pyarrow": pa.table,
    "reader": lambda columns: pa.table(columns).to_reader(max_chunksize=7),
    "duckdb": lambda columns: duckdb.connect().from_arrow(pa.table(columns)),
    "result": lambda columns: thetaflow.sql("SELECT * FROM t", t=pa.table(columns)),
}


def columns(seed):
    draw = random.Random(seed)
    texts = ["", "é", "a text that is too long for a view", None]
    return {"i": list(range(40)), "x": [draw.randrange(60) for _ in range(40)], "s": draw.choices(texts, k=40)}


@pytest.mark.parametrize("maker", MAKERS)
def test_a_three_table_join_gives_the_rows_of_nested_loops(maker):
    tables = {name: columns(seed) for seed, name in enumerate("abc")}
    a, b, c = (list(zip(*table.values(), strict=True)) for table in tables.values())
    expected = [
        (i, j, k)
        for i, ax, _ in a
        for j, bx, bs in b
        for k, cx, cs in c
        if ax <= bx <= ax + 3 and bs is not None and bs == cs and cx < ax
    ]
    result = thetaflow.sql(CHAIN, **{name: MAKERS[maker](table) for name, table in tables.items()})
    assert expected
    assert sorted(result.to_polars().rows()) == expected
    assert sorted(result.to_pandas().itertuples(index=False, name=None)) == expected
    assert sorted(zip(*result.to_arrow().to_pydict().values(), strict=True)) == expected
    assert sorted(pl.DataFrame(result).rows()) == expected
    assert sorted(duckdb.sql("FROM result").fetchall()) == expected


def test_the_dtypes_of_pandas_survive():
    times = pd.to_datetime(["2024-03-31 00:30:00.000000001", None, "2024-03-31 04:00:00.500000000"])
    frame = pd.DataFrame(
        {
            "i": pd.array([0, 1, 2], "int32"),
            "unsigned": pd.Series([0, 1, 2**64 - 1], dtype="uint64"),
            "float": pd.Series([0.5, None, 2], dtype="float32"),
            "flag": [True, False, True],
            "object": pd.Series(["a", None, "é"], dtype=object),
            "str": ["a", None, "é"],
            "string": pd.array(["a", None, "é"], "string"),
            "ordered": pd.Categorical(["low", None, "high"], categories=["low", "mid", "high"], ordered=True),
            "numbers": pd.Categorical([3, 1, 3]),
            "nullable": pd.array([2**62 + 1, None, 0], "Int64"),
            "whole": pd.array([1, 2, 3], "Int8"),
            "boolean": pd.array([True, None, False], "boolean"),
            "arrow": pd.array([1.5, None, 2], "double[pyarrow]"),
            "nanos": times,
            "zoned": times.tz_localize("Europe/Berlin"),
            "duration": pd.to_timedelta([1, None, 3], unit="s").as_unit("ns"),
            "day": pd.Series([dt.date(2024, 1, 1), None, dt.date(1900, 1, 1)], dtype=object),
            "money": pd.Series([decimal.Decimal("1.50"), None, decimal.Decimal("-2.25")], dtype=object),
        }
    )
    found = thetaflow.sql("SELECT a.* FROM t a JOIN t b ON a.i = b.i ORDER BY a.i", t=frame).to_pandas()
    pd.testing.assert_frame_equal(found, frame)


def test_the_dtypes_of_polars_survive():
    moments = pl.Series([dt.datetime(2024, 3, 31, 0, 30), None, dt.datetime(2024, 7, 1)], dtype=pl.Datetime("ns"))
    frame = pl.DataFrame(
        {
            "i": pl.Series([0, 1, 2], dtype=pl.UInt8),
            "text": ["a", None, "a text that is too long for a view"],
            "category": pl.Series(["x", None, "y"], dtype=pl.Categorical),
            "enum": pl.Series(["high", None, "low"], dtype=pl.Enum(["low", "mid", "high"])),
            "nanos": moments,
            "zoned": moments.dt.replace_time_zone("Asia/Tokyo"),
            "duration": pl.Series([1, None, 3], dtype=pl.Duration("ms")),
            "time": [dt.time(1, 2, 3), None, dt.time(23)],
            "day": [dt.date(2024, 1, 1), None, dt.date(1900, 1, 1)],
            "money": pl.Series(["1.50", None, "-2.25"]).cast(pl.Decimal(9, 2)),
            "list": [[1, 2], None, []],
            "bytes": [b"\0", None, b""],
        }
    )
    found = thetaflow.sql("SELECT a.* FROM t a JOIN t b ON a.i = b.i ORDER BY a.i", t=frame).to_polars()
    assert found.schema == frame.schema
    assert found.rows() == frame.rows()


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_a_polars_frame_in_chunks_may_be_cut_anywhere(dtype):
    draw = random.Random(1)
    texts = ["", "é", "a text that is too long for a view", None]
    whole = pl.DataFrame({"i": range(60_000), "s": pl.Series(draw.choices(texts, k=60_000), dtype=dtype)})
    frame = pl.concat([whole[3:20_001], whole[25_005:40_000], whole[40_003:]], rechunk=False)[5:-7]
    assert thetaflow.sql("SELECT * FROM t ORDER BY i", t=frame).to_polars().rows() == frame.rows()


def test_the_types_that_polars_exports_in_its_own_way_are_read_or_refused():
    wide = pl.Series([2**100, None], dtype=pl.Int128)
    frame = pl.DataFrame({"i": [1, 2], "none": [None, None], "empty": [[], []], "wide": wide})
    found = thetaflow.sql("SELECT * FROM t WHERE (none < 5) IS NULL ORDER BY i", t=frame).to_polars()
    assert (found.rows(), found.schema["none"]) == (frame.rows(), pl.Null)
    empty = pl.DataFrame({"i": []})
    assert thetaflow.sql("SELECT * FROM t JOIN e ON e.i < t.i", t=frame, e=empty).to_polars().rows() == []
    for refused in [pl.Series([object()], dtype=pl.Object), pl.Series([2**127 - 1], dtype=pl.Int128)]:
        with pytest.raises(thetaflow.InputError, match='column "odd" of table "t"'):
            thetaflow.sql("SELECT odd FROM t", t=pl.DataFrame({"odd": refused}))


def test_a_value_that_is_computed_or_comes_from_elsewhere_keeps_its_own_type():
    frame = pd.DataFrame({"c": pd.Categorical(["a"])})
    union = thetaflow.sql("SELECT c FROM t UNION ALL SELECT 'b' ORDER BY 1", t=frame).to_pandas()
    assert list(union["c"]) == ["a", "b"]
    computed = thetaflow.sql("SELECT c || 'x' AS d, lag(c, 1, 'z') OVER () AS e FROM t", t=frame).to_pandas()
    assert computed.values.tolist() == [["ax", "z"]]


def test_an_outer_join_keeps_large_integers_whole():
    frame = pd.DataFrame({"k": [1, 2], "n": [2**62 + 1, 5]})
    found = thetaflow.sql("SELECT b.n FROM t a LEFT JOIN t b ON b.k < a.k ORDER BY a.k", t=frame).to_pandas()
    assert found["n"].tolist() == [pd.NA, 2**62 + 1]


def test_only_the_columns_in_use_are_converted():
    frame = pd.DataFrame({"x": [1, 2], "mixed": [object(), 3]})
    assert thetaflow.sql("SELECT sum(x) FROM t", t=frame).to_polars().item() == 3
    assert thetaflow.sql("SELECT count(*) FROM t", t=frame).to_polars().item() == 2
    with pytest.raises(thetaflow.InputError, match='column "mixed" of table "t"'):
        thetaflow.sql("SELECT * FROM t", t=frame)


@pytest.mark.parametrize("sql", ["FROM t", "SELECT q, p FROM t u(p, q)", "SELECT x FROM t NATURAL JOIN t u"])
def test_columns_that_a_query_reads_without_naming_them_are_there(sql):
    frame = pl.DataFrame({"x": [1, 1], "y": [2, 3]})
    assert thetaflow.sql(sql, t=frame).to_polars().shape == duckdb.sql(f"WITH t AS (FROM frame) {sql}").pl().shape


def test_a_named_index_is_a_column_and_any_label_is_a_name():
    frame = pd.DataFrame({0: [5, 6]}, index=pd.Index([10, 20], name="at"))
    assert thetaflow.sql('SELECT "at" + "0" FROM t ORDER BY 1', t=frame).to_polars().rows() == [(15,), (26,)]


def test_an_empty_result_has_its_columns():
    result = thetaflow.sql("SELECT x, 'a' AS s FROM t WHERE x < 0", t=pl.DataFrame({"x": [1]}))
    assert result.to_polars().schema == {"x": pl.Int64, "s": pl.String}
    assert list(result.to_pandas()) == result.columns == ["x", "s"]


@pytest.mark.parametrize("workers", [1, 3])
def test_a_large_result_of_shared_texts_is_that_of_polars(workers):
    draw = random.Random(2)
    texts = pl.Series([None, "", *(f"é{number}" * (number % 9) for number in range(3000))])
    rows = range(300_000)
    frame = pl.DataFrame({"i": rows, "s": texts.gather([draw.randrange(len(texts)) for _ in rows])})
    query = "SELECT a.i, a.s, b.s || '!' AS next FROM t a JOIN t b ON b.i = a.i + 1 WHERE a.s <> 'é1' ORDER BY 1"
    expected = frame.with_columns(next=pl.col("s").shift(-1) + "!")[:-1].filter(pl.col("s") != "é1")
    result = thetaflow.Session(workers=workers).sql(query, t=frame)
    assert result.to_polars().equals(expected)
    assert pl.from_arrow(result.to_arrow()).equals(expected)


@pytest.mark.parametrize(
    "categories",
    [
        pd.cut([], [0, 2, 9, 2**60 + 1]).categories,
        pd.IntervalIndex.from_tuples([(0, 1.5), (0, 2), (1, 2)]),
        pytest.param(
            pd.interval_range(pd.Timestamp("2020-01-01", tz="Asia/Tokyo"), periods=3),
            marks=pytest.mark.skipif(pd.__version__.startswith("2."), reason="this pandas cannot export them"),
        ),
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.date_range("2020-01-01", periods=3, tz="Asia/Tokyo"),
        pd.to_timedelta([3, 1, 2], unit="s"),
        pytest.param(
            [uuid.UUID(int=number) for number in range(3)],
            marks=pytest.mark.skipif(not hasattr(pa, "uuid"), reason="this pyarrow has no UUIDs"),
        ),
        pd.Index([(1, 2), (1,), (3, 4)], tupleize_cols=False),
        [2.5, -1.0, 0.0],
        [2**62 + 1, 2**62, 0],
        [b"b", b"", b"a"],
    ],
)
def test_categories_of_any_kind_survive(categories):
    frame = pd.DataFrame({"i": range(4), "c": pd.Categorical.from_codes([2, -1, 0, 2], categories, ordered=True)})
    pd.testing.assert_frame_equal(thetaflow.sql("FROM t ORDER BY i", t=frame).to_pandas(), frame)
    pd.testing.assert_frame_equal(thetaflow.sql("FROM t WHERE i < 0", t=frame).to_pandas(), frame[:0])


def test_a_column_without_categories_survives():
    frame = pd.DataFrame({"c": pd.Categorical([None, None])})
    pd.testing.assert_frame_equal(thetaflow.sql("FROM t", t=frame).to_pandas(), frame)


@pytest.mark.parametrize("count", [4, 5000])
def test_ordered_categories_keep_their_order_in_another_library(count):
    order = [f"{-number}" for number in range(count)]
    values = [order[2], None, order[0], order[1]]
    frames = [
        pl.DataFrame({"i": range(4), "s": pl.Series(values, dtype=pl.Enum(order))}),
        pd.DataFrame({"i": range(4), "s": pd.Categorical(values, order, ordered=True)}),
    ]
    for frame in frames:
        found = thetaflow.sql("FROM t ORDER BY i", t=frame).to_arrow()["s"]
        assert (found.to_pylist(), found.type.ordered) == (values, True)
        assert found.chunk(0).dictionary.to_pylist() == order


@pytest.mark.parametrize("chunks", [2, 50])
@pytest.mark.parametrize("spell", [str, int])
def test_chunks_may_together_have_more_categories_than_their_keys_number(chunks, spell):
    keys = pa.array(range(100), pa.int8())
    parts = [pa.DictionaryArray.from_arrays(keys, [spell(100 * at + n) for n in range(100)]) for at in range(chunks)]
    result = thetaflow.sql("FROM t ORDER BY s", t=pa.table({"s": pa.chunked_array(parts)}))
    expected = sorted(map(spell, range(100 * chunks)))
    assert result.to_arrow()["s"].to_pylist() == expected
    assert result.to_polars()["s"].to_list() == expected


def test_the_intervals_of_duckdb_are_durations_unless_they_have_months():
    spans = duckdb.sql("FROM (VALUES (INTERVAL '-2 days 3 microseconds'), (NULL), (INTERVAL 5 HOUR)) AS t(span)")
    found = thetaflow.sql("FROM t ORDER BY span", t=spans).to_polars()["span"].to_list()
    assert found == [dt.timedelta(days=-2, microseconds=3), dt.timedelta(hours=5), None]
    with pytest.raises(thetaflow.InputError, match="14 months has no fixed length"):
        thetaflow.sql("FROM t", t=duckdb.sql("SELECT INTERVAL 14 MONTH AS span")).to_polars()


def test_what_is_no_table_is_named():
    for series in [pd.Series([1]), pl.Series([1])]:
        with pytest.raises(TypeError, match='table "t" is a series'):
            thetaflow.sql("FROM t", t=series)
    for failing in [pl.col("s").cast(pl.Int64), pl.col("missing")]:
        with pytest.raises(thetaflow.InputError, match='cannot read table "t"'):
            thetaflow.sql("FROM t", t=pl.LazyFrame({"s": ["x"]}).select(failing))
    assert thetaflow.sql("SELECT count(*) FROM t", t=pl.DataFrame()).to_polars().rows() == [(0,)]


def test_a_type_that_polars_lacks_is_an_ordinary_error():
    table = pa.table({"d": pa.array([decimal.Decimal(1)], pa.decimal256(50, 2))})
    with pytest.raises(thetaflow.Error, match="Polars cannot take"):
        thetaflow.sql("FROM t", t=table).to_polars()


def test_nested_values_of_many_batches_are_gathered_whatever_their_dictionaries():
    keys = pa.array([number % 100 for number in range(9000)], pa.int8())
    parts = [pa.DictionaryArray.from_arrays(keys, [f"{at}-{n}" for n in range(100)]) for at in range(3)]
    lists = pa.chunked_array([pa.ListArray.from_arrays(range(9001), part) for part in parts])
    found = thetaflow.Session(workers=1).sql("FROM t", t=pa.table({"s": lists})).to_arrow()["s"]
    assert sorted(found.to_pylist()) == sorted(lists.to_pylist())


def reader_of(batches):
    return pa.RecordBatchReader.from_batches(pa.schema([("a", pa.int64())]), batches)


def test_a_stream_that_failed_midway_does_not_give_the_rest_of_its_rows():
    def batches():
        yield pa.RecordBatch.from_pydict({"a": [1]})
        raise ValueError("cut off")

    session = thetaflow.Session().register("t", reader_of(batches()))
    for words in ["cut off", "read only in part"]:
        with pytest.raises(thetaflow.InputError, match=words):
            session.sql("SELECT count(*) FROM t")
    session.register("t", reader_of([pa.RecordBatch.from_pydict({"a": [1, 2]})]))
    assert session.sql("SELECT count(*) FROM t").to_polars().item() == 2


def test_one_stream_may_have_two_names():
    reader = reader_of([pa.RecordBatch.from_pydict({"a": [1, 2]})])
    assert thetaflow.sql("SELECT count(*) FROM x, y", x=reader, y=reader).to_polars().item() == 4


def test_a_table_that_the_query_does_not_name_is_not_read():
    reader = reader_of([pa.RecordBatch.from_pydict({"a": [1, 2]})])
    session = thetaflow.Session().register("t", pd.DataFrame({"x": [1, "a"]})).register("stream", reader)
    session.register("it's", pd.DataFrame({"x": [1]}))
    assert session.sql("SELECT t.x FROM 'it''s' t JOIN (\"it's\" CROSS JOIN range(1)) ON true").to_polars().item() == 1
    with pytest.raises(thetaflow.QueryError, match='did you mean "stream"'):
        session.sql("FROM streams")
    assert reader.read_all().num_rows == 2


def test_dates_mixed_with_datetimes_are_refused():
    days = [dt.date(2020, 1, 1), pd.NaT]
    assert thetaflow.sql("SELECT count(v) FROM t", t=pd.DataFrame({"v": days})).to_polars().item() == 1
    with pytest.raises(thetaflow.InputError, match="mixes dates and datetimes"):
        thetaflow.sql("FROM t", t=pd.DataFrame({"v": [*days, dt.datetime(2020, 1, 1, 5)]}))


@pytest.mark.parametrize("value", ["1::UHUGEINT", "'01:00:00+02'::TIMETZ", "123::BIGNUM", "'101'::BIT"])
def test_the_types_that_duckdb_exports_as_other_values_are_refused_where_they_are_used(value):
    relation = duckdb.sql(f"SELECT {value} AS v, 7 AS n")
    assert thetaflow.sql("SELECT n FROM t", t=relation).to_polars().item() == 7
    with pytest.raises(thetaflow.InputError, match='column "v".*cast it'):
        thetaflow.sql("SELECT v FROM t", t=relation)


def test_columns_of_one_name_each_keep_their_dtype():
    frame = pd.concat([pd.Series(["a"], dtype="category"), pd.Series([5], dtype="Int8")], axis=1, keys=["v", "v"])
    found = thetaflow.sql("FROM t", t=frame).to_pandas()
    pd.testing.assert_frame_equal(found, frame.set_axis(["v", "v_1"], axis=1))


def test_a_wide_pandas_frame_is_gone_through_once(monkeypatch):
    frame = pd.DataFrame({f"c{number}": pd.array([number], "Int16") for number in range(300)})
    passes, items = [], pd.DataFrame.items
    monkeypatch.setattr(pd.DataFrame, "items", lambda self: passes.append(self is frame) or items(self))
    found = thetaflow.sql("FROM r", r=thetaflow.sql("FROM t", t=frame)).to_pandas()
    assert sum(passes) == 1
    pd.testing.assert_frame_equal(found, frame)
