"""What was planned and what happened."""

import html
import json
from functools import cached_property
from typing import Any

from . import _native


class Report:
    """The plan of a query and, once it has run, its measurements.

    It prints as `thetaflow explain` does, and shows as a page in a notebook. `report["jobs"]` is a field of its JSON.
    """

    def __init__(self, native: _native.Report) -> None:
        self._native = native

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return self.to_dict()

    def __getitem__(self, field: str) -> Any:
        return self._fields[field]

    @property
    def rows(self) -> int:
        """The rows of the result."""
        return int(self["rows"])

    @property
    def seconds(self) -> float:
        """The time of the whole run."""
        return float(self["seconds"])

    @property
    def warnings(self) -> list[str]:
        """What the user should know although the query succeeded."""
        return self._native.warnings()

    def to_json(self) -> str:
        """Every field, as `--report run.json` writes it."""
        return self._native.to_json()

    def to_dict(self) -> dict[str, Any]:
        """The same as a dictionary."""
        return dict(json.loads(self.to_json()))

    def to_html(self) -> str:
        """The page that `--report run.html` writes."""
        return self._native.to_html()

    def __repr__(self) -> str:
        return self._native.to_text()

    def _repr_html_(self) -> str:
        # In a frame of its own, so that its style leaves the notebook's alone.
        return (
            f'<iframe sandbox srcdoc="{html.escape(self.to_html())}" style="width:100%;height:40em;border:0"></iframe>'
        )
