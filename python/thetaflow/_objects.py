"""A pandas column as an Arrow array with the same values, or an error.

Given Python objects, pyarrow takes a type from the first values and forces the others into it: among datetimes, 5 becomes
an instant in 1970. So it is given only flat values of one kind, and lists and dicts are taken apart and put together here.
"""

import contextlib
import datetime
import decimal
import itertools
from collections.abc import Callable, Iterable, ValuesView
from typing import Any

import numpy
import pandas
import pyarrow
from dateutil.relativedelta import relativedelta

_NANOSECONDS_BY_UNIT = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def to_arrow(values: Any) -> Any:
    """`values` is the `array` of a series or an index."""
    if isinstance(values, pandas.Categorical):
        codes = pyarrow.array(values.codes, mask=values.codes < 0)
        return pyarrow.DictionaryArray.from_arrays(codes, to_arrow(values.categories.array), ordered=values.ordered)
    if values.dtype.name == "object":
        return _from_objects(numpy.asarray(values))
    return pyarrow.array(values, from_pandas=True)


def _object_array(values: Iterable[Any]) -> Any:
    return numpy.fromiter(values, dtype=object)


def _from_objects(values: Any) -> Any:
    # This is the most common kind by far, and pandas recognises it fastest.
    if pandas.api.types.infer_dtype(values, skipna=True) == "string":
        # pyarrow does not take all of pandas' missing values for such, but those are rare.
        with contextlib.suppress(pyarrow.ArrowTypeError):
            return pyarrow.array(values, from_pandas=True)
    is_missing = pandas.isna(values)
    present = values[~is_missing]
    if len(present) == 0:
        return pyarrow.nulls(len(values))
    kinds = {_kind_of(type_) for type_ in set(map(type, present))}
    if len(kinds) > 1:
        *others, last = sorted(name for name, _ in kinds)
        raise TypeError(f"it mixes {', '.join(others)} and {last}; convert its values to one type")
    [(_, convert)] = kinds
    array = convert(present)
    if len(present) == len(values):
        return array
    positions = numpy.cumsum(~is_missing) - 1
    return array.take(pyarrow.array(positions, mask=is_missing))


def _has_any(values: Any, *classes: type) -> bool:
    return any(issubclass(type_, classes) for type_ in set(map(type, values)))


def _numbers(values: Any) -> Any:
    if len(set(map(type, values))) == 1:
        return pyarrow.array(values)
    plain = [value.item() if isinstance(value, numpy.generic) else value for value in values]
    array = pyarrow.array(plain)
    if array.to_pylist() != plain:
        raise ValueError("no one type holds all its numbers exactly; convert them to one type")
    return array


def _datetimes(values: Any) -> Any:
    are_zoned = {getattr(value, "tzinfo", None) is not None for value in values}
    if len(are_zoned) > 1:
        raise TypeError("it mixes datetimes with and without a time zone; give a zone to all or to none")
    if not _has_any(values, pandas.Timestamp, numpy.datetime64):
        return pyarrow.array(values)
    zone = pyarrow.scalar(values[0]).type.tz if True in are_zoned else None
    return _from_ticks(values, pandas.Timestamp, lambda unit: pyarrow.timestamp(unit, zone))


def _timedeltas(values: Any) -> Any:
    if not _has_any(values, pandas.Timedelta, numpy.timedelta64):
        return pyarrow.array(values)
    return _from_ticks(values, pandas.Timedelta, pyarrow.duration)


def _from_ticks(values: Any, scalar_class: Any, type_in: Callable[[str], Any]) -> Any:
    """The scalars of pandas and NumPy have units of their own, and pyarrow would read them as those of Python."""

    def nanoseconds(value: Any) -> int:
        scalar = scalar_class(value)
        if isinstance(value, numpy.generic) and scalar.asm8 != value:
            raise ValueError(f"{value!r} is no whole number of nanoseconds")
        return int(scalar.asm8.view("int64")) * _NANOSECONDS_BY_UNIT[scalar.unit]

    ticks = [nanoseconds(value) for value in values]
    if any(tick % 1000 for tick in ticks):
        return pyarrow.array(ticks, pyarrow.int64()).view(type_in("ns"))
    return pyarrow.array([tick // 1000 for tick in ticks], pyarrow.int64()).view(type_in("us"))


def _times(values: Any) -> Any:
    if any(value.tzinfo is not None for value in values):
        raise TypeError(
            "it holds a time of day with a zone, for which Arrow has no type; use datetimes, or drop the zone"
        )
    return pyarrow.array(values)


def _offsets(values: Any) -> Any:
    """pyarrow keeps an offset's months, days and nanoseconds, and drops rules such as `day=1`."""
    # A rule that sets a field of the date or of the time changes at least one of these.
    probes = [pandas.Timestamp("2001-02-03 04:05:06.000007008"), pandas.Timestamp("2012-11-09 15:16:17.000018019")]
    for value in set(values):
        months, days, nanoseconds = pyarrow.scalar(value).as_py()
        for probe in probes:
            kept = probe + pandas.DateOffset(months=months) + pandas.Timedelta(days=days, nanoseconds=nanoseconds)
            if probe + value != kept:
                raise ValueError(f"{value!r} is no plain interval; use timedeltas")
    return pyarrow.array(values)


def _as_pandas_array(values: Any) -> Any:
    """For the kinds that have an Arrow type only through an array of pandas' own."""
    array = pandas.array(list(values))
    if list(array) != list(values):
        raise ValueError("no one type holds all its values exactly; convert them to one type")
    return pyarrow.array(array)


def _lists(values: Any) -> Any:
    if _has_any(values, numpy.ma.MaskedArray):
        raise TypeError("it holds a masked array; use lists, with None for what is missing")
    ends = numpy.cumsum([0, *map(len, values)])
    if _are_alike_vectors(values):
        elements = pyarrow.array(numpy.concatenate(values), from_pandas=True)
    else:
        elements = _from_objects(_object_array(itertools.chain.from_iterable(values)))
    return pyarrow.ListArray.from_arrays(pyarrow.array(ends, pyarrow.int32()), elements)


def _are_alike_vectors(values: Any) -> bool:
    """Whether all are NumPy arrays of one dimension and one type of number."""
    if set(map(type, values)) != {numpy.ndarray} or values[0].dtype.kind not in "biuf":
        return False
    return {(value.ndim, value.dtype) for value in values} == {(1, values[0].dtype)}


def _dicts(values: Any) -> Any:
    keys = list(dict.fromkeys(itertools.chain.from_iterable(values)))
    if not all(isinstance(key, str) for key in keys):
        raise TypeError("it holds a dict with a key that is no text")
    if not keys:
        return pyarrow.array(values)
    fields = [_from_objects(_object_array(value.get(key) for value in values)) for key in keys]
    return pyarrow.StructArray.from_arrays(fields, keys)


# The first that fits decides: a bool is an int, a datetime a date, and NumPy's timedelta one of its integers.
_KINDS: list[tuple[str, tuple[type, ...], Callable[[Any], Any]]] = [
    ("booleans", (bool, numpy.bool_), pyarrow.array),
    ("datetimes", (datetime.datetime, numpy.datetime64), _datetimes),
    ("dates", (datetime.date,), pyarrow.array),
    ("times of day", (datetime.time,), _times),
    ("timedeltas", (datetime.timedelta, numpy.timedelta64), _timedeltas),
    ("date offsets", (pandas.offsets.BaseOffset, relativedelta), _offsets),
    ("intervals", (pyarrow.MonthDayNano,), pyarrow.array),
    ("periods", (pandas.Period,), _as_pandas_array),
    ("ranges", (pandas.Interval,), _as_pandas_array),
    ("numbers", (int, float, decimal.Decimal, numpy.number), _numbers),
    ("texts", (str,), pyarrow.array),
    ("bytes", (bytes, bytearray, memoryview), pyarrow.array),
    ("lists", (list, tuple, set, ValuesView, numpy.ndarray), _lists),
    ("dicts", (dict,), _dicts),
]


def _kind_of(type_: type) -> tuple[str, Callable[[Any], Any]]:
    """The name of its values, and how to convert them."""
    for name, classes, convert in _KINDS:
        if issubclass(type_, classes):
            return name, convert
    return f"{type_.__name__} objects", pyarrow.array
