"""Numbers with no more digits than they deserve."""

import math

_MOST_PLACES = 8


def to_its_error(value: float, error: float) -> tuple[str, str]:
    """Both to the second digit of the error. Without an error, the value has four digits."""
    if not (math.isfinite(error) and error > 0):
        return significant(value, 4), "-"
    places = min(1 - math.floor(math.log10(float(f"{error:.2g}"))), _MOST_PLACES)
    return _to_places(value, places), _to_places(error, places)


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
