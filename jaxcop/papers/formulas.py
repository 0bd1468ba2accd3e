"""The papers' tables of ranges and designs, which follow from formulas alone."""

import math
from typing import Any

from jaxcop.copulas.families import Bezier, Cotangent, Coth
from jaxcop.copulas.inversion import tau_reach
from jaxcop.papers.comparison import compare

Rows = list[dict[str, Any]]

DESIGNS = {
    "K1": [0, 0.7173, 0.7928, 1],
    "K2": [0, 0.3537, 0.5828, 0.9815, 1],
    "K3": [0, 0.4, 0.43, 0.8531, 0.9169, 1],
    "K4": [0, 0.4, 0.63, 0.6531, 0.9169, 1],
}


def plugin_ranges() -> Rows:
    printed = {
        5: ("-0.33", "0.0625"),
        10: ("-0.64", "0.0019"),
        15: ("-0.75", "6.1e-5"),
        20: ("-0.81", "1.9e-6"),
    }
    return _least_dependence(3, printed)


def bezier_designs() -> Rows:
    rows = _least_dependence(1, {3: ("0", "0.25"), 4: ("-0.2", "0.125"), 5: ("-0.33", "0.0625")})
    printed = ["0.4899 0.7 0.45", "0.68 0.1 0.75", "0.6 0.5 0.5", "0.6 0.5 0.5"]
    for (name, alpha), values in zip(DESIGNS.items(), printed, strict=True):
        for quantity, value in zip(
            ("tau", "lambda_upper", "lambda_lower"), values.split(), strict=True
        ):
            # The control points are printed to four places, which moves each measure this much.
            rows.append(
                compare(
                    2,
                    name,
                    quantity,
                    value,
                    float(getattr(Bezier(alpha), quantity)),
                    spread=1e-4 / 3,
                )
            )
    for section, design, ends in (
        ("3.2", (4, 0.75, 0.1), ("0.3610", "0.7462")),
        ("3.3", (5, 0.5, 0.5), ("0.2328", "0.6220")),
    ):
        setting = "m={}, lambda_L={}, lambda_U={}".format(*design)
        for quantity, value, found in zip(
            ("least tau", "greatest tau"), ends, Bezier.tau_range(*design), strict=True
        ):
            rows.append(compare(f"section {section}", setting, quantity, value, found))
    return rows


def cotangent_ranges() -> Rows:
    (cot_low, cot_high), (coth_low, coth_high) = tau_reach(Cotangent), tau_reach(Coth)
    weakest = Cotangent(Cotangent.parameters["theta"].low)
    return [
        compare(1, "Cotangent", "least theta", "0", float(weakest.theta)),
        compare(1, "Cotangent", "least tau", "-0.2312", cot_low),
        compare(1, "Cotangent", "greatest tau", "1", cot_high),
        compare(1, "Cotangent", "least lambda_lower", "0", float(weakest.lambda_lower)),
        compare(1, "Coth", "least tau", "0.3333", coth_low),
        compare(1, "Coth", "greatest tau", "1", coth_high),
        compare(1, "Coth", "lambda_lower", "0.5", float(Coth(1.0).lambda_lower)),
    ]


def selection_distances() -> Rows:
    printed = {
        "Gumbel": "0.00077860",
        "Clayton": "0.0000010",
        "Frank": "0.00343404",
        "AMH": "0.00069857",
        "Joe": "0.00082700",
    }
    note = "the paper's sample is not published"
    return [
        compare(4, name, "distance", value, math.nan, note=note) for name, value in printed.items()
    ]


def _least_dependence(table: int, printed: dict[int, tuple[str, str]]) -> Rows:
    rows = []
    for degree, (tau, lower) in printed.items():
        weakest = Bezier([0] + [1] * degree)
        rows.append(compare(table, f"m={degree}", "least tau", tau, float(weakest.tau)))
        rows.append(
            compare(table, f"m={degree}", "least lambda_lower", lower, float(weakest.lambda_lower))
        )
    return rows
