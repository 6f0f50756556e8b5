"""Frames on their way in. No library is imported for that: one that has made a frame is loaded already."""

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


def _is_instance(value: object, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


class Frame:
    """Anything with `__arrow_c_stream__`. It may be a stream that can be read only once, so its rows are kept."""

    def __init__(self, name: str, source: Any) -> None:
        self.name = name
        self.source = source
        self._rows: _native.Rows | None = None
        self._reading = threading.Lock()

    def rows(self, mentions: _native.Mentions) -> _native.Rows:
        """With at least the columns that the query may read."""
        return self._whole()

    def _whole(self) -> _native.Rows:
        # Threads that query one session must not each read a part.
        with self._reading:
            if self._rows is None:
                self._rows = self._read(self.source)
            return self._rows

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
                arrays.append(pyarrow.array(values.array[:rows], from_pandas=True))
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
        used = mentions.used_columns(self.source.columns)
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
