"""Control points that give a wanted tau and wanted tail coefficients."""

from typing import Any

import numpy as np

from jaxcop.copulas.parametric import hold
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_DEGREE
from jaxcop.numerics.arrays import namespace
from jaxcop.numerics.precision import is_traced

_ROUNDING = 1e-9


def tau_range(degree: int, lambda_lower: Any, lambda_upper: Any) -> tuple[Any, Any]:
    highest, _, lowest = _polygons(degree, lambda_lower, lambda_upper)
    return _tau(highest), _tau(lowest)


def control_points(degree: int, tau: Any, lambda_lower: Any, lambda_upper: Any) -> Any:
    """Slide from the straight polygon towards the highest or the lowest until tau is met."""
    highest, straight, lowest = _polygons(degree, lambda_lower, lambda_upper)
    if tau is None:
        return straight
    tau = hold(tau)
    traced = is_traced(tau, straight)
    xp = namespace(tau, straight)
    attainable = (tau >= _tau(highest) - _ROUNDING) & (tau <= _tau(lowest) + _ROUNDING)
    if not traced and not attainable:
        raise InputError(
            f"With lambda_lower = {lambda_lower:g} and lambda_upper = {lambda_upper:g}, degree "
            f"{degree} gives tau from {_tau(highest):.4f} to {_tau(lowest):.4f}, so not {tau:g}. "
            "Choose a tau in that range, raise the degree, or leave tau out."
        )
    extreme = xp.where(tau < _tau(straight), highest, lowest)
    span = _tau(extreme) - _tau(straight)
    share = (tau - _tau(straight)) / xp.where(abs(span) > _ROUNDING, span, np.inf)
    return xp.where(attainable, straight + share * (extreme - straight), np.nan)


def _tau(alpha: Any) -> Any:
    return 3 - 4 * alpha.mean()


def _polygons(degree: int, lambda_lower: Any, lambda_upper: Any) -> tuple[Any, Any, Any]:
    """The highest, the straight and the lowest control polygon that have these tails."""
    m = check_count("degree", degree, 2, MAX_DEGREE)
    if lambda_lower is None or lambda_upper is None:
        raise InputError("Give both lambda_lower and lambda_upper.")
    lower, upper = hold(lambda_lower), hold(lambda_upper)
    traced = is_traced(lower, upper)
    if not traced:
        _check_tails(m, float(lower), float(upper))
    xp = namespace(lower, upper)
    first, last = (1 - xp.log2(lower)) / m, 1 - (1 - xp.log2(2 - upper)) / m
    k = np.arange(1, m)
    inner = (
        xp.where(k == 1, first, last),
        first + (last - first) * (k - 1) / max(m - 2, 1),
        xp.where(k == m - 1, last, xp.maximum(first, k / m)),
    )
    highest, straight, lowest = (xp.concatenate([xp.zeros(1), a, xp.ones(1)]) for a in inner)
    return highest, straight, lowest


def _check_tails(degree: int, lower: float, upper: float) -> None:
    if not 0 <= upper <= 1:
        raise InputError(f"lambda_upper must be in [0, 1], but got {upper:g}.")
    least = 2.0 ** (2 - degree) / (2 - upper)
    most = least if degree == 2 else 1
    if not least * (1 - _ROUNDING) <= lower <= most * (1 + _ROUNDING):
        raise InputError(
            f"With lambda_upper = {upper:g}, degree {degree} gives lambda_lower from {least:.4g} "
            f"to {most:.4g}, so not {lower:g}. A higher degree reaches nearer to zero."
        )
