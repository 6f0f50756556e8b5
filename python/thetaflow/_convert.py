"""Rows on their way out, as the frames of other libraries."""

from typing import TYPE_CHECKING, Any

from . import _categories, _native, _pyarrow

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow


def to_arrow(rows: _native.Rows) -> "pyarrow.Table":
    _pyarrow.require("to_arrow")
    import pyarrow

    return pyarrow.table(rows.reader())


def to_polars(rows: _native.Rows) -> "polars.DataFrame":
    import polars

    try:
        return polars.DataFrame(rows.reader())
    except polars.exceptions.PanicException as cause:
        raise _native.Error(f"Polars cannot take the type of a column: {cause}") from cause


def to_pandas(rows: _native.Rows, dtypes: list[Any]) -> "pandas.DataFrame":
    """`dtypes` has the dtype of each column that comes straight from a pandas frame."""
    _pyarrow.require("to_pandas")
    import pandas

    table = to_arrow(rows)
    columns = zip(table.column_names, table.columns, dtypes, strict=True)
    return pandas.DataFrame({name: _series(column, dtype) for name, column, dtype in columns}, copy=False)


def _series(column: "pyarrow.ChunkedArray", dtype: Any) -> "pandas.Series":
    import pandas
    import pyarrow

    if isinstance(dtype, pandas.CategoricalDtype):
        return pandas.Series(_categories.restored(column, dtype))
    if isinstance(dtype, pandas.ArrowDtype):
        return pandas.Series(column.cast(dtype.pyarrow_dtype), dtype=dtype)
    if isinstance(dtype, pandas.api.extensions.ExtensionDtype) and not pyarrow.types.is_timestamp(column.type):
        return pandas.Series(dtype.__from_arrow__(column))
    if dtype is not None and pandas.api.types.is_object_dtype(dtype):
        return pandas.Series(column.to_pylist(), dtype=object)
    # NumPy has no missing integer or boolean, and a float would round large ones.
    if column.null_count and pyarrow.types.is_integer(column.type):
        nullable = pandas.api.types.pandas_dtype(str(column.type).replace("uint", "UInt").replace("int", "Int"))
        return pandas.Series(nullable.__from_arrow__(column))
    if column.null_count and pyarrow.types.is_boolean(column.type):
        return pandas.Series(pandas.BooleanDtype().__from_arrow__(column))
    return column.to_pandas()
