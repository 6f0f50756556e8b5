"""Exact, fast joins on inequalities, in SQL over data frames and files.

>>> import thetaflow
>>> result = thetaflow.sql("SELECT count(*) AS n FROM range(4) a(i) JOIN range(4) b(i) ON a.i < b.i")
>>> result.to_polars()["n"][0]
6
"""

import os
import sys

from . import _native, _shutdown
from ._batches import Batch, Batches
from ._native import Error, InputError, QueryError, __version__
from ._report import Report
from ._result import Result
from ._session import Session, sql
from ._watch import QueryWarning

__all__ = [
    "Batch",
    "Batches",
    "Error",
    "InputError",
    "QueryError",
    "QueryWarning",
    "Report",
    "Result",
    "Session",
    "__version__",
    "sql",
]

# Worker processes import this very package, in place of whatever the current folder holds.
_START = "import sys; sys.path[0] = sys.argv.pop(1); from thetaflow.__main__ import main; main()"
_native.set_interpreter(sys.executable or "python3", ["-c", _START, os.path.dirname(os.path.dirname(__file__))])
_shutdown.install()
