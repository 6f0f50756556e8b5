"""Frames on their way in. No library is imported for that: one that has made a frame is loaded already."""

import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from . import _native, _pyarrow

# Enough rows to tell the type of a column of objects.
_SAMPLED_ROWS = 100
# Smaller chunks cost more one by one than copying them together does.
_LEAST_CHUNK_ROWS = 4096
# DuckDB hands these over as other values than they are.
_MISEXPORTED_TYPES = ("uhugeint", "bignum", "bit", "time with time zone", "variant")
_NESTED_TYPES = ("list", "array", "struct", "tuple", "map", "union")


def _is_instance(value: object, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


class Columns(NamedTuple):
    """What was read of a frame for one query."""

    rows: _native.Rows
    # By column, if they come from pandas.
    dtypes: Sequence[Any] = ()

    def dtype(self, position: int) -> Any:
        return self.dtypes[position] if self.dtypes else None


class _Reading:
    """The one reading of a source, whatever names it has."""

    def __init__(self) -> None:
        self.rows: _native.Rows | None = None
        self.has_begun = False
        self._locks: dict[int, threading.Lock] = {}

    @property
    def lock(self) -> threading.Lock:
        """Keeps threads from each reading a part. A forked child has its own, since the parent's may be held."""
        return self._locks.setdefault(os.getpid(), threading.Lock())


class Frame:
    """Anything with `__arrow_c_stream__`. It may be a stream that can be read only once, so its rows are kept."""

    _can_start_again = False

    def __init__(self, name: str, source: Any) -> None:
        self.name = name
        self.source = source
        self._reading = _Reading()

    def share_reading(self, other: "Frame") -> None:
        """`other` has the same source."""
        self._reading = other._reading

    def columns(self, mentions: _native.Mentions) -> Columns:
        """At least those that the query may read."""
        return Columns(self._whole())

    def _whole(self) -> _native.Rows:
        reading = self._reading
        with reading.lock:
            if reading.rows is None:
                if reading.has_begun and not self._can_start_again:
                    raise _native.InputError(f'table "{self.name}" was read only in part; register a new stream for it')
                reading.has_begun = True
                reading.rows = self._read(self.source)
            return reading.rows

    def sample(self) -> _native.Rows:
        """Some rows with all the columns."""
        return self._whole()

    def _read(self, source: object) -> _native.Rows:
        with self._naming_faults():
            return _native.Rows(source)

    def _column_fault(self, column: str, cause: Exception) -> _native.InputError:
        return _native.InputError(f'cannot read column "{column}" of table "{self.name}": {cause}')

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        try:
            yield
        except (ImportError, MemoryError, _native.QueryError):
            raise
        except Exception as cause:
            raise _native.InputError(f'cannot read table "{self.name}": {cause}') from cause


class _PandasFrame(Frame):
    def _named_values(self) -> list[tuple[str, Any]]:
        """A named index counts as columns, before the others."""
        frame = self.source
        levels = [(name, frame.index.get_level_values(at)) for at, name in enumerate(frame.index.names)]
        columns = [(name, values) for name, values in levels if name is not None and name not in frame.columns]
        return [(str(name), values) for name, values in [*columns, *frame.items()]]

    def _converted(self, columns: list[tuple[str, Any]], rows: int) -> _native.Rows:
        _pyarrow.require("a pandas frame")
        import pyarrow

        from ._objects import to_arrow

        arrays = []
        for name, values in columns:
            try:
                arrays.append(to_arrow(values.array[:rows]))
            except MemoryError:
                raise
            except (pyarrow.ArrowException, ArithmeticError, RecursionError, TypeError, ValueError) as cause:
                raise self._column_fault(name, cause) from cause
        # A table without columns has no rows, and `count(*)` needs those.
        names = [name for name, _ in columns] or ["(no column)"]
        return self._read(pyarrow.table(arrays or [pyarrow.nulls(rows)], names=names))

    def columns(self, mentions: _native.Mentions) -> Columns:
        columns = self._named_values()
        used = [columns[position] for position in mentions.used_columns([name for name, _ in columns])]
        rows = self._converted(used, len(self.source) if columns else 0)
        return Columns(rows, [values.dtype for _, values in used])

    def sample(self) -> _native.Rows:
        return self._converted(self._named_values(), _SAMPLED_ROWS)


class _PolarsFrame(Frame):
    """Eager or lazy."""

    def columns(self, mentions: _native.Mentions) -> Columns:
        with self._naming_faults():
            names = self.source.collect_schema().names()
        # One column keeps the number of rows, which `count(*)` needs.
        used = mentions.used_columns(names) or [0]
        return Columns(self._collected(self.source.select(sys.modules["polars"].nth(used) if names else [])))

    def sample(self) -> _native.Rows:
        return self._collected(self.source.head(0))

    def _collected(self, frame: Any) -> _native.Rows:
        polars = sys.modules["polars"]
        with self._naming_faults():
            frame = frame.collect() if isinstance(frame, polars.LazyFrame) else frame
        nulls = [position for position, dtype in enumerate(frame.dtypes) if dtype == polars.Null]
        frame = polars.DataFrame({column.name: self._standard(column) for column in frame.get_columns()})
        # A frame's own stream first copies its chunks into one, and that of a series does not.
        has_large_chunks = frame.n_chunks() * _LEAST_CHUNK_ROWS <= frame.height
        return self._read(frame.to_struct() if has_large_chunks else frame).with_nulls(nulls)

    def _standard(self, column: Any) -> Any:
        polars = sys.modules["polars"]
        try:
            dtype = _standard_dtype(polars, column.dtype)
            return column if dtype == column.dtype else column.cast(dtype)
        except (TypeError, polars.exceptions.PolarsError) as cause:
            raise self._column_fault(column.name, cause) from cause


def _standard_dtype(polars: Any, dtype: Any) -> Any:
    """In place of the types that Polars exports in ways of its own."""
    if dtype == polars.Object:
        raise TypeError("it holds Python objects")
    if dtype == polars.Null:
        return polars.String
    if str(dtype) in ("Int128", "UInt128"):
        return polars.Decimal(38, 0)
    if isinstance(dtype, polars.List):
        return polars.List(_standard_dtype(polars, dtype.inner))
    if isinstance(dtype, polars.Array):
        return polars.Array(_standard_dtype(polars, dtype.inner), dtype.size)
    if isinstance(dtype, polars.Struct):
        return polars.Struct({field.name: _standard_dtype(polars, field.dtype) for field in dtype.fields})
    # Older versions of Polars lack these two.
    if hasattr(polars, "Map") and isinstance(dtype, polars.Map):
        return polars.Map(_standard_dtype(polars, dtype.key), _standard_dtype(polars, dtype.value))
    if hasattr(polars, "BaseExtension") and isinstance(dtype, polars.BaseExtension):
        storage = dtype.ext_storage()
        if _standard_dtype(polars, storage) != storage:
            raise TypeError(f"it holds an extension type that is stored as {storage}; use its ext.storage()")
    return dtype


class _DuckDBRelation(Frame):
    def columns(self, mentions: _native.Mentions) -> Columns:
        names, types = self.source.columns, self.source.types
        selected = [self._selected(at, names[at], types[at]) for at in mentions.used_columns(names)]
        # One column keeps the number of rows, which `count(*)` needs.
        return Columns(self._read(self.source.select(", ".join(selected) or "#1")))

    def _selected(self, position: int, name: str, column_type: Any) -> str:
        """The SQL for a column."""
        for part in _types_within(column_type):
            if part.id in _MISEXPORTED_TYPES:
                raise self._column_fault(name, TypeError(f"Arrow has no type for {part}; cast it in DuckDB"))
        column = f"#{position + 1}"
        if column_type.id != "interval":
            return column
        # DuckDB exports an interval's hours as nanoseconds, which wrap round after 292 years.
        days = f"(hour({column}) // 24)"
        quoted_name = '"' + name.replace('"', '""') + '"'
        return f"{column} - to_hours(24 * {days}) + to_days({days}::INTEGER) AS {quoted_name}"

    def sample(self) -> _native.Rows:
        return self._read(self.source.limit(0))


def _types_within(duckdb_type: Any) -> Iterator[Any]:
    """Itself, and the types of its elements and fields at any depth."""
    yield duckdb_type
    if duckdb_type.id in _NESTED_TYPES:
        for _, child in duckdb_type.children:
            # An array's size is among its children too.
            if not isinstance(child, int):
                yield from _types_within(child)


def frame_of(name: str, source: object) -> Frame:
    if _is_instance(source, "pandas", "DataFrame"):
        return _PandasFrame(name, source)
    if _is_instance(source, "polars", "DataFrame") or _is_instance(source, "polars", "LazyFrame"):
        return _PolarsFrame(name, source)
    if _is_instance(source, "duckdb", "DuckDBPyRelation"):
        return _DuckDBRelation(name, source)
    if _is_instance(source, "pandas", "Series") or _is_instance(source, "polars", "Series"):
        raise TypeError(f'table "{name}" is a series: give its to_frame()')
    if hasattr(source, "__arrow_c_stream__"):
        return Frame(name, source)
    if type(source).__module__.startswith("pyarrow."):
        _pyarrow.require(f'table "{name}"')
    kind = type(source).__name__
    expected = "a path, a list of paths, a data frame or anything with __arrow_c_stream__"
    raise TypeError(f'table "{name}" must be {expected}, not {kind}')
