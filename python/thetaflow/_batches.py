"""A result in bounded memory."""

from typing import TYPE_CHECKING, Any, final

from . import _convert, _native, _pyarrow
from ._watch import Watch

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow


class Batch:
    """Some rows of a result. Any library that speaks Arrow's C interfaces takes it as it is."""

    def __init__(self, rows: _native.Rows, dtypes: list[Any]) -> None:
        self._rows = rows
        self._dtypes = dtypes

    @property
    def num_rows(self) -> int:
        """The same as `len(batch)`."""
        return len(self._rows)

    @property
    def columns(self) -> list[str]:
        """The names of its columns."""
        return self._rows.names()

    def to_arrow(self) -> "pyarrow.RecordBatch":
        """As a record batch of pyarrow."""
        _pyarrow.require("to_arrow")
        import pyarrow

        return pyarrow.record_batch(self)

    def to_polars(self) -> "polars.DataFrame":
        """As a Polars frame."""
        return _convert.to_polars(self._rows)

    def to_pandas(self) -> "pandas.DataFrame":
        """As a pandas frame. It needs pyarrow."""
        return _convert.to_pandas(self._rows, self._dtypes)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<thetaflow.Batch of {len(self)} rows: {self.columns}>"

    def __arrow_c_array__(self, requested_schema: object = None) -> Any:
        return self._rows.first_batch().__arrow_c_array__(requested_schema)

    def __arrow_c_stream__(self, requested_schema: object = None) -> Any:
        return self._rows.reader().__arrow_c_stream__(requested_schema)


@final
class Batches:
    """An iterator over the batches of a running query. To close it or to drop it stops the workers."""

    def __init__(self, stream: _native.Stream, dtypes: list[Any]) -> None:
        self._stream = stream
        self._dtypes = dtypes
        self._watch = Watch()

    def __iter__(self) -> "Batches":
        return self

    def __next__(self) -> Batch:
        try:
            rows = self._stream.next(self._watch)
        except BaseException:
            self._watch.hide()
            raise
        if rows is not None:
            return Batch(rows, self._dtypes)
        self._watch.hide()
        if report := self._stream.report():
            self._watch.warn(report.warnings())
        raise StopIteration

    def close(self) -> None:
        """Stops the query. No batch follows."""
        self._stream.close()
        self._watch.hide()

    def __enter__(self) -> "Batches":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        # The result keeps the stream, for its report.
        self._stream.close()
