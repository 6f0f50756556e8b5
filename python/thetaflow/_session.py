"""Tables by name, and the settings to query them with."""

import functools
import json
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from . import _native
from ._frames import Columns, Frame, frame_of
from ._result import Result

Path = str | os.PathLike[str]

_TEXT_OPTIONS = (
    "separator",
    "encoding",
    "header",
    "date_format",
    "decimal",
    "skip",
    "comment",
    "sheet",
    "null",
    "types",
    "quote",
    "null_padding",
    "ignore_errors",
    "names",
    "filename",
)


class _File(NamedTuple):
    name: str
    paths: list[str]
    options: str


def _as_json(keywords: Mapping[str, Any]) -> str:
    """With the keys of a config file."""

    def plain(value: Any) -> Any:
        return value.__index__() if hasattr(value, "__index__") else os.fspath(value)

    given = {name.replace("_", "-"): value for name, value in keywords.items() if value is not None}
    return json.dumps(given, default=plain)


def _text_options(options: Mapping[str, Any]) -> str:
    for name in options:
        if name not in _TEXT_OPTIONS:
            raise TypeError(f"unknown keyword {name!r}; the options for text files are {', '.join(_TEXT_OPTIONS)}")
    nulls = options.get("null")
    text = _as_json({**options, "null": [nulls] if isinstance(nulls, str) else nulls})
    _native.check_text_options(text)
    return text


class Session:
    """Named tables, and the settings to query them with. Several threads may query one session at once.

    The keywords are the flags of `thetaflow run`. `memory_limit` is in bytes or like `"4GiB"`, for each query alone.
    `cluster` is a cluster file or a list of addresses, with the secret in `THETAFLOW_TOKEN`. Any others are options for
    all text files, as in `register`.
    """

    def __init__(
        self,
        *,
        workers: int | None = None,
        processes: int | None = None,
        cluster: Path | Sequence[str] | None = None,
        planner: Literal["auto", "paper", "single", "pairwise"] = "auto",
        partitioner: Literal["auto", "hilbert", "hilbert-random", "grid"] = "auto",
        memory_limit: int | str | None = None,
        temp_dir: Path | None = None,
        profile: Path | None = None,
        escape_formulas: bool = False,
        output_header: bool | None = None,
        **text_options: Any,
    ) -> None:
        hosts = None if cluster is None or isinstance(cluster, str | os.PathLike) else list(cluster)
        config = {
            "workers": workers,
            "processes": processes,
            "cluster": cluster if hosts is None else None,
            "planner": planner,
            "partitioner": partitioner,
            "memory_limit": None if memory_limit is None else str(memory_limit),
            "temp_dir": temp_dir,
            "profile": profile,
            "escape_formulas": escape_formulas,
            "output_header": output_header,
        }
        self._settings = _native.Settings(_as_json(config), _text_options(text_options), hosts)
        self._tables: dict[str, _File | Frame] = {}

    def register(self, name: str, table: object, /, **text_options: Any) -> "Session":
        """Names a file, a folder, a glob, a list of those, a data frame, a result, or anything with `__arrow_c_stream__`.

        It replaces a table of the same name. How a text file is read is detected, unless it is stated by `separator`,
        `quote`, `encoding`, `header`, `names`, `date_format`, `decimal`, `skip`, `comment`, `sheet`, `null` or `types`.
        `null_padding` fills short rows with NULLs, `ignore_errors` drops the rows that cannot be read, and `filename`
        adds a column with each row's file.
        """
        _add(self._tables, name, table, text_options)
        return self

    def sql(self, query: str, /, **tables: object) -> Result:
        """Checks a query against its tables now. It runs when its rows are asked for.

        The keywords are further tables, for this query alone.
        """
        known = dict(self._tables)
        for name, table in tables.items():
            _add(known, name, table, {})
        mentions = _native.Mentions(query)
        files = [table for table in known.values() if isinstance(table, _File)]
        frames = [table for table in known.values() if isinstance(table, Frame)]
        used = [frame for frame in frames if mentions.may_use_table(frame.name)]
        bind = functools.partial(_native.Query, self._settings, _native.Pipes(), query)
        try:
            read = {frame.name: frame.columns(mentions) for frame in used}
            bound = bind(files, [(name, found.rows) for name, found in read.items()])
        except _native.QueryError as error:
            # The others stay unread. As files that nothing opens, they give only their names.
            others = [_File(frame.name, [os.devnull], _text_options({})) for frame in frames if frame not in used]
            raise _with_hints(error, bind, files + others, used) from None
        return Result(bound, [origin and read[origin[0]].dtype(origin[1]) for origin in bound.origins()])


def _with_hints(error: Exception, bind: Callable[..., object], files: list[_File], frames: list[Frame]) -> Exception:
    """The same error once all the tables and columns are known, so that it can name the one that was meant."""
    try:
        bind(files, [(frame.name, frame.sample()) for frame in frames])
    except _native.QueryError as hinted:
        return hinted.with_traceback(None)
    except _native.Error:
        return error
    return error


class _EarlierResult(Frame):
    """Collected directly, so that its errors, its warnings and a Ctrl-C arrive as they are."""

    _can_start_again = True

    def _read(self, source: Any) -> _native.Rows:
        result: Result = source
        return result._collect()

    def columns(self, mentions: _native.Mentions) -> Columns:
        return Columns(self._whole(), self.source._dtypes)


def _add(tables: dict[str, _File | Frame], name: str, source: object, text_options: Mapping[str, Any]) -> None:
    table = _table(name, source, text_options)
    others = [other for key, other in list(tables.items()) if key != name.lower() and isinstance(other, Frame)]
    twin = next((other for other in others if other.source is source), None)
    if twin and isinstance(table, Frame):
        table.share_reading(twin)
    tables[name.lower()] = table


def _table(name: str, table: object, text_options: Mapping[str, Any]) -> _File | Frame:
    paths: Sequence[Any] = table if isinstance(table, list | tuple) else [table]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        return _File(name, [os.fspath(path) for path in paths], _text_options(text_options))
    if text_options:
        raise TypeError(f'table "{name}" is no file, so it takes no options')
    return _EarlierResult(name, table) if isinstance(table, Result) else frame_of(name, table)


def sql(query: str, /, **tables: object) -> Result:
    """A query over the tables that the keywords name, with the default settings. See `Session.sql`."""
    return Session().sql(query, **tables)
