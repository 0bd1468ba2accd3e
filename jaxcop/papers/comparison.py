"""A recomputed cell beside the printed one, with a verdict."""

import math
from decimal import Decimal
from typing import Any


def compare(
    table: Any,
    setting: str,
    quantity: str,
    printed: str,
    recomputed: float,
    error: float = math.nan,
    spread: float = 0.0,
    note: str = "",
) -> dict[str, Any]:
    """`spread` is the standard error of the difference. `printed` is text, to keep its digits."""
    value, exponent = float(printed), int(Decimal(printed).as_tuple().exponent)
    # The papers cut digits off rather than round, and a round number may have lost its zeros.
    last_digit = 10.0 ** min(exponent, -2 if len(printed.strip("-0.")) > 1 else -4)
    difference = abs(recomputed - value)
    if math.isnan(recomputed):
        verdict = "not checked"
    elif difference <= 3 * spread + 1.01 * last_digit:
        verdict = "matches"
    elif difference <= (0.15 if spread else 0.02) * abs(value):
        verdict = "close"
    else:
        verdict = "differs"
    return {
        "table": str(table),
        "setting": setting,
        "quantity": quantity,
        "printed": value,
        "recomputed": float(recomputed),
        "standard_error": error,
        "verdict": verdict,
        "note": note,
    }
