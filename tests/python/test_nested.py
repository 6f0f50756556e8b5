"""A type that is refused or converted on its own is treated alike inside any other."""

import datetime as dt

import duckdb
import polars as pl
import pyarrow as pa
import pytest

import thetaflow

DUCKDB_NESTINGS = ["[{}]", "array_value({})", "{{'k': {}}}", "(1, {})", "map([1], [{}])", "[{{'k': map([{}], [1])}}]"]
MISEXPORTED = [f"{2**128 - 1}::UHUGEINT", "'01:00:00+02'::TIMETZ", "123::BIGNUM", "'101'::BIT", "1::VARIANT"]


def read(table):
    return thetaflow.Session(workers=1).sql("SELECT v FROM t", t=table).to_arrow()["v"].to_pylist()


def lossless_duckdb():
    return duckdb.connect(config={"arrow_lossless_conversion": True})


@pytest.mark.parametrize("nesting", DUCKDB_NESTINGS)
@pytest.mark.parametrize("value", MISEXPORTED)
def test_what_duckdb_exports_as_other_values_is_refused(nesting, value):
    relation = duckdb.sql(f"SELECT {nesting.format(value)} AS v, 7 AS n")
    assert thetaflow.sql("SELECT n FROM t", t=relation).to_polars().item() == 7
    with pytest.raises(thetaflow.InputError, match='column "v".*cast it'):
        read(relation)


@pytest.mark.parametrize("nesting", ["{}", *DUCKDB_NESTINGS])
def test_duckdbs_private_encodings_are_refused_in_an_arrow_table_too(nesting):
    if "map" in nesting and pa.__version__.startswith("14."):
        pytest.skip("this pyarrow drops the extension types in a map")
    for value in ["1::HUGEINT", *MISEXPORTED]:
        table = pa.table(lossless_duckdb().sql(f"SELECT {nesting.format(value)} AS v, 7 AS n"))
        assert thetaflow.sql("SELECT n FROM t", t=table).to_polars().item() == 7
        with pytest.raises(thetaflow.InputError, match='column "v".*cast it'):
            read(table)


@pytest.mark.parametrize("nesting", ["{}", *DUCKDB_NESTINGS])
def test_booleans_that_are_stored_as_bytes_are_booleans(nesting):
    sql = f"SELECT {nesting.format('true')} AS v"
    assert repr(read(lossless_duckdb().sql(sql))) == repr(pa.table(duckdb.sql(sql))["v"].to_pylist())


@pytest.mark.parametrize("hours", [3_000_001, -3_000_001, 25, 0])
def test_an_interval_of_many_hours_does_not_wrap_round(hours):
    relation = duckdb.sql(f'SELECT to_hours({hours}) + INTERVAL \'2 days 3 microseconds\' AS "a""b"')
    found = thetaflow.sql("FROM t", t=relation).to_arrow().to_pydict()
    assert found == {'a"b': [dt.timedelta(days=2, hours=hours, microseconds=3)]}


POLARS_NESTINGS = {
    "list": lambda column: column.implode(),
    "array": lambda column: column.reshape((1, 1)),
    "struct": lambda column: column.to_frame().to_struct(),
    "map": lambda column: pl.Series([{"k": column[0]}], dtype=pl.Map(pl.String, column.dtype)),
    "list of structs": lambda column: column.to_frame().to_struct().implode(),
}


@pytest.mark.parametrize("nesting", POLARS_NESTINGS)
def test_the_wide_integers_of_polars_are_decimals_or_refused(nesting):
    def frame(value, dtype):
        return pl.DataFrame({"v": POLARS_NESTINGS[nesting](pl.Series("k", [value], dtype=dtype))})

    for dtype, largest in [(pl.Int128, 2**127 - 1), (pl.UInt128, 2**128 - 1)]:
        assert str(2**100) in repr(read(frame(2**100, dtype)))
        with pytest.raises(thetaflow.InputError, match='column "v" of table "t"'):
            read(frame(largest, dtype))


def test_the_ends_of_time_have_their_text_at_any_depth():
    values = "['infinity'::TIMESTAMP] AS a, {d: '-infinity'::DATE} AS b, [TIME '24:00:00'] AS c, TIME '24:00:00' AS d"
    sql = "SELECT concat_ws(' ', a::TEXT, b::TEXT, c::TEXT, d::TEXT, hour(d)) FROM t"
    found = thetaflow.sql(sql, t=duckdb.sql(f"SELECT {values}")).to_polars().item()
    assert found == "[infinity] {d: -infinity} [24:00:00] 24:00:00 24"
