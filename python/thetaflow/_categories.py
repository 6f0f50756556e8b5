"""A result's column as the categories of the pandas column that it comes from."""

from typing import TYPE_CHECKING, Any

from . import _native

if TYPE_CHECKING:
    import pandas
    import pyarrow


def restored(column: "pyarrow.ChunkedArray", dtype: "pandas.CategoricalDtype") -> "pandas.Categorical":
    """Values are matched in Arrow, where an interval or a period has the form in which the query got it."""
    import pandas
    import pyarrow
    import pyarrow.compute

    from ._objects import to_arrow

    values = _plain(column)
    known = _plain(pyarrow.chunked_array([to_arrow(dtype.categories.array)])).cast(values.type)
    if isinstance(dtype.categories, pandas.IntervalIndex):
        values, known = _pair_numbers(values, known), _pair_numbers(known, known)
    elif pyarrow.types.is_nested(values.type):
        values, known = _spelled(values), _spelled(known)
    codes = pyarrow.compute.index_in(values, known)
    if codes.null_count != column.null_count:
        raise _native.Error("a bug in thetaflow, please report it: a value is none of its column's categories")
    return pandas.Categorical.from_codes(codes.fill_null(-1).to_numpy(), dtype=dtype)


def _plain(column: "pyarrow.ChunkedArray") -> "pyarrow.ChunkedArray":
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        return column.cast(column.type.value_type)
    if isinstance(column.type, pyarrow.BaseExtensionType):
        return pyarrow.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
    return column


def _pair_numbers(intervals: "pyarrow.ChunkedArray", known: "pyarrow.ChunkedArray") -> Any:
    """One number for each pair of ends, since Arrow cannot look up a struct."""
    from pyarrow import compute

    left, right = (compute.index_in(*ends) for ends in zip(intervals.flatten(), known.flatten(), strict=True))
    return compute.add(compute.multiply(left.cast("int64"), len(known)), right)


def _spelled(column: "pyarrow.ChunkedArray") -> "pyarrow.Array":
    import pyarrow

    return pyarrow.array([None if value is None else repr(value) for value in column.to_pylist()], pyarrow.string())
