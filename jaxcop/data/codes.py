"""Codes that are easily misread: -9999 for a missing value, and a status for a censoring flag."""

import re

import numpy as np

from jaxcop.errors import warn
from jaxcop.numerics.arrays import Floats

_CODE = re.compile(
    r"-9(\.9+)?|-?9{2,}(\.9+)?|-9{2,}[0-8]|9{3,}[678]|-999\.25|-?(8{3,}|7{4,})(\.[78]+)?|"
    r"-6999|-7999|-32768|-?32767|65535|-2147483648|-?2147483647"
)
# Beyond this lie only the fill values of programs, such as 1e20 and 9.97e36.
_HUGE = 1e20
_MOST_CODES = 8
_NAME_OF_EVENTS = re.compile(r"status|event|death|dead|died|observed", re.IGNORECASE)


def missing_codes(column: Floats) -> list[float]:
    """The values that are written like a code, and also stand far apart from all the others."""
    rest = np.ascontiguousarray(column)  # NumPy finds the ends of such an array far sooner
    suspects: list[float] = []
    while len(suspects) < _MOST_CODES and rest.size:
        ends = float(np.fmin.reduce(rest, None)), float(np.fmax.reduce(rest, None))
        if not (found := [end for end in set(ends) if _is_written_like_a_code(end)]):
            break
        suspects += found
        rest = rest[~np.isin(rest, found)]
    if not suspects or not (rest := rest[np.isfinite(rest)]).size or rest.min() == rest.max():
        return []
    low, high = rest.min(), rest.max()
    if max(-low, high) > _HUGE / 1e3:
        return []

    def stands_apart(code: float) -> bool:
        gap = max(low - code, code - high)
        # A short code could more easily be a real value, and so needs a wider gap.
        return code < 0 <= low or gap > (high - low) * (3 if abs(code) < 999 else 1)

    return sorted(filter(stands_apart, suspects))


def _is_written_like_a_code(value: float) -> bool:
    # A number that was stored in float32 keeps seven digits.
    texts = f"{value:.10g}", f"{value:.7g}" if abs(value) < 1e6 else ""
    return _HUGE <= abs(value) < np.inf or any(map(_CODE.fullmatch, texts))


def warn_if_named_like_events(name: str) -> None:
    if _NAME_OF_EVENTS.search(name) and "cens" not in name.lower():
        warn(
            f"{name!r} is taken as censoring flags, where 1 means that no event was seen. If its "
            "1 marks an event, as its name suggests, give it as events= (--event) instead."
        )
