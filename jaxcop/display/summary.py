"""How results print, in a terminal and in a notebook."""

import html
import math
from collections.abc import Iterable
from typing import Any


def number(value: Any) -> str:
    """A number, or several, to four places; what is missing shows as a dash."""
    if isinstance(value, str):
        return value
    if isinstance(value, Iterable):
        return ", ".join(number(item) for item in value) or "-"
    if isinstance(value, int):
        return f"{value:,}"
    if value is None or math.isnan(value):
        return "-"
    if abs(value) >= 1e4:
        return f"{value:,.0f}"
    if abs(value) < 1e-12:  # what rounding has left of a zero
        return "0.0000"
    return f"{value:.3g}" if abs(value) < 1e-3 else f"{value:.4f}"


def readable(table: Any) -> Any:
    """A data frame with every cell as text."""
    return table.astype(object).map(number)


class Summary:
    """A result that prints as a title, labelled lines, and perhaps a table."""

    def _summary(self) -> tuple[str, dict[str, str]]:
        raise NotImplementedError

    def _table(self) -> Any:
        return None

    def __repr__(self) -> str:
        (title, lines), table = self._summary(), self._table()
        width = max(map(len, lines), default=0)
        text = [title, *(f"  {label:<{width}}  {value}" for label, value in lines.items())]
        if table is not None:
            text.append(readable(table).to_string(index=False, max_rows=200))
        return "\n".join(text)

    def _repr_html_(self) -> str:
        (title, lines), table = self._summary(), self._table()
        rows = "".join(
            f"<tr><th>{html.escape(label)}</th><td>{html.escape(value)}</td></tr>"
            for label, value in lines.items()
        )
        below = "" if table is None else readable(table).to_html(index=False, max_rows=200)
        return f"<p><b>{html.escape(title)}</b></p><table>{rows}</table>{below}"
