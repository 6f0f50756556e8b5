"""The first rows of a result, as text and as HTML."""

import html
from typing import NamedTuple

from . import _native
from ._watch import Watch

_ROWS = 10
_LONGEST_CELL = 60


def _shown(cell: str | None) -> str:
    """Control characters are escaped, so that a value cannot steer a terminal."""
    if cell is None:
        return "NULL"
    text = cell if len(cell) <= _LONGEST_CELL else cell[: _LONGEST_CELL - 1] + "…"
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class Preview(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    has_more: bool

    @staticmethod
    def of(query: _native.Query) -> "Preview":
        """Runs the query only as far as that takes."""
        rows: list[list[str]] = []
        stream = query.stream()
        try:
            with Watch() as watch:
                while len(rows) <= _ROWS and (batch := stream.next(watch)) is not None:
                    rows += ([_shown(cell) for cell in row] for row in zip(*batch.first_cells(_ROWS + 1), strict=True))
                if report := stream.report():
                    watch.warn(report.warnings())
        finally:
            stream.close()
        return Preview([_shown(name) for name in query.names()], rows[:_ROWS], len(rows) > _ROWS)

    def _count(self) -> str:
        if self.has_more:
            return f"the first {len(self.rows)} rows"
        return "1 row" if len(self.rows) == 1 else f"{len(self.rows)} rows"

    def to_text(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = [self.header, ["─" * width for width in widths], *self.rows]
        padded = ("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) for line in lines)
        return "\n".join([*(line.rstrip() for line in padded), f"({self._count()})"])

    def to_html(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row("td", cells) for cells in self.rows)
        # The classes keep MathJax from reading the text between two dollar signs as a formula.
        table = f'<table class="tex2jax_ignore mathjax_ignore"><thead>{row("th", self.header)}</thead>'
        return f"{table}<tbody>{body}</tbody></table><small>{self._count()}</small>"
