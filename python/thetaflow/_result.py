"""A query that has been checked, and the ways to get its rows."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

from . import _convert, _native
from ._batches import Batches
from ._preview import Preview
from ._report import Report
from ._watch import Watch

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow


class Result:
    """A query that has been checked against its tables. It runs anew each time that its rows are asked for.

    Any library that takes `__arrow_c_stream__` takes it, and so does another query.
    """

    def __init__(self, query: _native.Query, dtypes: list[Any]) -> None:
        self._query = query
        self._dtypes = dtypes
        self._last_run: _native.Report | _native.Stream | None = None

    @property
    def columns(self) -> list[str]:
        """The names of its columns."""
        return self._query.names()

    @property
    def report(self) -> Report | None:
        """What happened in the last run. `None` until one has ended."""
        run = self._last_run
        native = run.report() if isinstance(run, _native.Stream) else run
        return None if native is None else Report(native)

    def _collect(self, *, has_text_views: bool = False) -> _native.Rows:
        with Watch() as watch:
            rows, report = self._query.collect(has_text_views, watch)
        self._last_run = report
        watch.warn(report.warnings())
        return rows

    def to_polars(self) -> "polars.DataFrame":
        """All the rows as a Polars frame."""
        return _convert.to_polars(self._collect(has_text_views=True))

    def to_pandas(self) -> "pandas.DataFrame":
        """All the rows as a pandas frame. It needs pyarrow. Integers and booleans with NULLs get nullable dtypes."""
        return _convert.to_pandas(self._collect(), self._dtypes)

    def to_arrow(self) -> "pyarrow.Table":
        """All the rows as a table of pyarrow."""
        return _convert.to_arrow(self._collect())

    def write(self, path: str | os.PathLike[str]) -> Report:
        """Writes the rows in the format of the path's extension, whole or not at all.

        A path that ends in `/` or is a folder gets one part from each worker.
        """
        with Watch() as watch:
            report = self._query.write(os.fspath(path), watch)
        self._last_run = report
        watch.warn(report.warnings())
        return Report(report)

    def batches(self) -> Batches:
        """Starts the query, for its rows to be pulled in bounded memory. An empty result is one batch of no rows."""
        stream = self._last_run = self._query.stream()
        return Batches(stream, self._dtypes)

    def explain(self, *, analyze: bool = False) -> Report:
        """The plan, which takes reading and sampling the inputs. With `analyze` the query runs too."""
        with Watch() as watch:
            report = self._query.explain(analyze, watch)
        watch.warn(report.warnings())
        return Report(report)

    def __arrow_c_stream__(self, requested_schema: object = None) -> Any:
        stream = self._last_run = self._query.stream()
        # The type of a count or a sum is known only with the first rows.
        with Watch() as watch:
            first = stream.next(watch)
        if first is None:
            raise _native.Error("a bug in thetaflow, please report it: a result has no batch")
        return stream.hand_on(first).__arrow_c_stream__(requested_schema)

    @cached_property
    def _preview(self) -> Preview:
        return Preview.of(self._query)

    def __repr__(self) -> str:
        return self._preview.to_text()

    def _repr_html_(self) -> str:
        return self._preview.to_html()
