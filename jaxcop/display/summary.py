"""How results print, in a terminal and in a notebook, and how a number is rounded to its error."""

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


_MOST_PLACES = 8


def to_its_error(value: float, error: float) -> tuple[str, str]:
    """Both to the second digit of the error. Without an error, the value has four digits."""
    if not (math.isfinite(error) and error > 0):
        return significant(value, 4), "-"
    places = min(1 - math.floor(math.log10(float(f"{error:.2g}"))), _MOST_PLACES)
    # A huge error must not round a large value to zero.
    is_lost = abs(value) >= 1 and not round(value, places)
    text = significant(value, 1) if is_lost else _to_places(value, places)
    return text, _to_places(error, places)


def significant(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value}"
    if abs(value) < 10**-_MOST_PLACES:
        return "0"
    size = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return _to_places(value, min(digits - 1 - size, _MOST_PLACES))


def fixed(value: float, places: int) -> str:
    return _to_places(value, places) if math.isfinite(value) else significant(value, 1)


def p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else fixed(value, 3)


def p_equals(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {fixed(value, 3)}"


def _to_places(value: float, places: int) -> str:
    # Adding zero turns -0.0 into 0.0.
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"
