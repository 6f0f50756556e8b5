"""Frames on their way in. No library is imported for that: one that has made a frame is loaded already."""

import datetime
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from . import _native

# Enough rows to tell the type of a column of objects.
_SAMPLED_ROWS = 100
# Smaller chunks cost more one by one than copying them together does.
_LEAST_CHUNK_ROWS = 4096
# DuckDB hands these over as other values than they are.
_MISEXPORTED_TYPES = ("uhugeint", "bignum", "bit", "time with time zone")


def _is_instance(value: object, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


class _Reading:
    """The one reading of a source, whatever names it has."""

    def __init__(self) -> None:
        self.rows: _native.Rows | None = None
        self.has_begun = False
        # Threads that query one session must not each read a part.
        self.lock = threading.Lock()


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

    def rows(self, mentions: _native.Mentions) -> _native.Rows:
        """With at least the columns that the query may read."""
        return self._whole()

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

    def dtype(self, column: str) -> Any:
        """That of a column, if the frame is one of pandas."""
        return None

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
    def _columns(self) -> list[tuple[str, Any]]:
        """A named index counts as columns, before the others."""
        frame = self.source
        levels = [(name, frame.index.get_level_values(at)) for at, name in enumerate(frame.index.names)]
        columns = [(name, values) for name, values in levels if name is not None and name not in frame.columns]
        return [(str(name), values) for name, values in [*columns, *frame.items()]]

    def _converted(self, columns: list[tuple[str, Any]], rows: int) -> _native.Rows:
        try:
            import pyarrow
        except ImportError as cause:
            raise ImportError("a pandas frame needs pyarrow: pip install pyarrow") from cause

        arrays = []
        for name, values in columns:
            try:
                array = pyarrow.array(values.array[:rows], from_pandas=True)
                # pyarrow goes by the first value, and would drop the later ones' times of day.
                if values.dtype == object and array.type == pyarrow.date32() and _has_times(values.array[:rows]):
                    raise TypeError("it mixes dates and datetimes; convert it with pandas.to_datetime")
                arrays.append(array)
            except (pyarrow.ArrowException, OverflowError, TypeError, ValueError) as cause:
                raise self._column_fault(name, cause) from cause
        # A table without columns has no rows, and `count(*)` needs those.
        names = [name for name, _ in columns] or ["(no column)"]
        return self._read(pyarrow.table(arrays or [pyarrow.nulls(rows)], names=names))

    def rows(self, mentions: _native.Mentions) -> _native.Rows:
        columns = self._columns()
        used = mentions.used_columns([name for name, _ in columns])
        return self._converted([columns[position] for position in used], len(self.source) if columns else 0)

    def sample(self) -> _native.Rows:
        return self._converted(self._columns(), _SAMPLED_ROWS)

    def dtype(self, column: str) -> Any:
        return next((values.dtype for name, values in self._columns() if name == column), None)


def _has_times(values: Any) -> bool:
    kinds = set(map(type, values.dropna()))
    return any(issubclass(kind, datetime.datetime) for kind in kinds)


class _PolarsFrame(Frame):
    """Eager or lazy."""

    def rows(self, mentions: _native.Mentions) -> _native.Rows:
        with self._naming_faults():
            names = self.source.collect_schema().names()
        # One column keeps the number of rows, which `count(*)` needs.
        used = mentions.used_columns(names) or [0]
        return self._collected(self.source.select(sys.modules["polars"].nth(used) if names else []))

    def sample(self) -> _native.Rows:
        return self._collected(self.source.head(0))

    def _collected(self, frame: Any) -> _native.Rows:
        """`frame` is no longer the user's own, and may be changed."""
        polars = sys.modules["polars"]
        with self._naming_faults():
            frame = frame.collect() if isinstance(frame, polars.LazyFrame) else frame
        nulls = [position for position, dtype in enumerate(frame.dtypes) if dtype == polars.Null]
        for position, column in enumerate(frame.get_columns()):
            frame.replace_column(position, self._standard(column))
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
    return dtype


class _DuckDBRelation(Frame):
    def rows(self, mentions: _native.Mentions) -> _native.Rows:
        names, types = self.source.columns, self.source.types
        used = mentions.used_columns(names)
        for position in used:
            if types[position].id in _MISEXPORTED_TYPES:
                cause = TypeError(f"Arrow has no type for {types[position]}; cast it in DuckDB")
                raise self._column_fault(names[position], cause)
        # By position, so that no name becomes SQL.
        return self._read(self.source.select(", ".join(f"#{position + 1}" for position in used or [0])))

    def sample(self) -> _native.Rows:
        return self._read(self.source.limit(0))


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
    kind = type(source).__name__
    raise TypeError(f'table "{name}" must be a path, a data frame or anything with __arrow_c_stream__, not {kind}')
