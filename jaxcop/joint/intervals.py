"""Intervals for any function of a joint model, from bootstrap refits or by the delta method."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxcop.errors import InputError, JaxcopWarning, warn
from jaxcop.joint.level_curves import LevelCurve
from jaxcop.numerics.arrays import Floats
from jaxcop.runtime.progress import progress_bar

# In the curve's own widths. A replicate's arms go on straight for this far.
_FAR = 1e6
# A percentile with fewer replicates beyond it is mostly noise.
_LEAST_BEYOND = 5
# In standard errors. It is long enough for an answer that counts a sample's rows to have a slope.
_STEP = 0.2


class Refit(NamedTuple):
    model: Any  # None if the fit failed
    is_settled: bool  # whether its margins' searches converged


class Origin(Protocol):
    """How a fitted model might have come out instead."""

    @property
    def shortfall(self) -> float:
        """The factor by which the replicates understate a spread."""

    def refits(self, count: int, seed: int) -> Iterator[Refit]: ...

    def nearby(self, step: float) -> Iterator[tuple[Any, Any]]: ...


def percentile_ends(
    question: Callable[[Any], Any],
    own: Any,
    bootstrap: Origin,
    count: int,
    seed: int,
    level: float,
) -> tuple[Any, Any]:
    """own: the fitted model's answer. A replicate with none counts as extreme on both sides."""
    read, write = _in_numbers(own)
    answers, unsettled = np.full((count, *read(own).shape), np.nan), 0
    with progress_bar("Refitting", count) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxcopWarning)  # the model's own answer has given them
        for k, (model, is_settled) in enumerate(bootstrap.refits(count, seed)):
            if model is not None:
                answers[k], unsettled = _answer(question, model, read), unsettled + (not is_settled)
            advance(1)
    if failed := np.isnan(answers).reshape(count, -1).any(1).sum():
        warn(
            f"{failed:,} of {count:,} replicates failed, or gave no answer. They count as extreme "
            "on both sides, which widens the interval."
        )
    if unsettled:
        warn(f"In {unsettled:,} of {count:,} replicates a margin's likelihood has no maximum.")
    # A shortfall moves the percentiles outward, as far as the replicates can show; then the ends.
    usual = NormalDist().inv_cdf((1 + level) / 2)
    furthest = NormalDist().inv_cdf(max(1 - _LEAST_BEYOND / (count + 1), 0.5))
    reach = min(usual * bootstrap.shortfall, max(usual, furthest))
    low, high = _lower_end(answers, read(own), reach), -_lower_end(-answers, -read(own), reach)
    if (factor := usual * bootstrap.shortfall / reach) > 1:
        low, high = (_stretched(end, read(own), factor, answers) for end in (low, high))
    return write(low), write(high)


def delta_ends(
    question: Callable[[Any], Any], own: Any, origin: Origin, level: float
) -> tuple[Any, Any]:
    """From the answer's slopes. A positive one that is straighter in its log is taken in that."""
    read, write = _in_numbers(own)
    middle = read(own)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", JaxcopWarning)
        pairs = [
            [_answer(question, x, read) + 0 * middle for x in pair] for pair in origin.nearby(_STEP)
        ]
        answers = np.reshape(pairs, (-1, 2, *middle.shape))
        changes = answers - middle, np.log(answers / middle) * middle
        bends = [abs(x.sum(1)).sum(0) for x in changes]
        spreads = [np.linalg.norm(np.diff(x, axis=1)[:, 0], axis=0) / (2 * _STEP) for x in changes]
        reach, by_log = NormalDist().inv_cdf((1 + level) / 2), (middle > 0) & (bends[1] < bends[0])
        low, high = (
            np.where(by_log, middle * np.exp(x * spreads[1] / middle), middle + x * spreads[0])[()]
            for x in (-reach, reach)
        )
    if (np.isnan(low) & ~np.isnan(middle)).any():
        warn(
            "The delta method gives no interval, since the fit has no errors or the "
            "answer no slope."
        )
    return write(low), write(high)


def _in_numbers(own: Any) -> tuple[Callable[[Any], Floats], Callable[[Floats], Any]]:
    """How answers like this one become numbers, and how an interval's end becomes an answer."""
    if not isinstance(own, LevelCurve):
        return _as_numbers, lambda end: end
    if len(own.names) == 2:
        return partial(_along, own), partial(_curve_at, own)
    return lambda curve: curve.likeliest, lambda x: replace(own, events=x[None], likeliest=x)


def _lower_end(answers: Floats, own: Floats, reach: float) -> Any:
    """Efron's bias-corrected percentile. A short record's estimates are biased, and its replicates
    are so once more, which plain percentiles would add to the error.

    reach: how far the end lies from the middle, as a normal score.
    """
    from scipy import special

    count, known = len(answers), (~np.isnan(answers)).sum(0)
    below = ((answers < own).sum(0) + (answers == own).sum(0) / 2 + 0.5) / (known + 1)
    share = special.ndtr(2 * special.ndtri(below) - reach)
    # Of n replicates, the k-th lowest lies at the share k/(n + 1).
    rank = np.clip((count + 1) * share - 1, 0, count - 1).astype(int)
    in_order = np.sort(np.where(np.isnan(answers), -np.inf, answers), 0)
    return np.minimum(np.take_along_axis(in_order, rank[None], 0)[0], own)


def _stretched(end: Floats, own: Floats, factor: float, answers: Floats) -> Any:
    """By ratios where no answer is negative, so that a chance or a period stays positive."""
    is_positive = ~(answers < 0).any(0) & (own > 0)
    with np.errstate(all="ignore"):
        moved = np.where(is_positive, own * (end / own) ** factor, own + factor * (end - own))
    return np.where(np.isfinite(end), moved, end)[()]


def _answer(question: Callable[[Any], Any], model: Any, read: Callable[[Any], Floats]) -> Any:
    try:
        return read(question(model))
    except InputError:  # such as a given value that lies past this replicate's margin
        return np.nan


def _as_numbers(answer: Any) -> Floats:
    try:
        return np.asarray(answer, float)
    except (TypeError, ValueError):
        raise InputError(
            f"The question must give a number, an array or a level curve; not {answer!r}."
        ) from None


def _scales(curve: LevelCurve) -> Floats:
    widths = np.ptp(curve.events[len(curve.events) // 8 : -len(curve.events) // 8], 0)
    return np.where(widths > 0, widths, 1)


def _along(own: LevelCurve, curve: LevelCurve) -> Floats:
    """How far the curve lies beyond each of own's events, on a diagonal; then its likeliest."""
    (x, y), (own_x, own_y) = ((one.events / _scales(own)).T for one in (curve, own))
    across, along = x - y, x + y
    # The arms of an "and" curve run back to the axes, and those of the others away from them.
    arms = along[[0, -1]] + (-_FAR if curve.kind == "and" else _FAR)
    ends = np.hstack([across[0] - _FAR, across, across[-1] + _FAR])
    found = np.interp(own_x - own_y, ends, np.hstack([arms[0], along, arms[1]]))
    return np.append((found - own_x - own_y) / 2, curve.likeliest)


def _curve_at(own: LevelCurve, ends: Floats) -> LevelCurve:
    events = own.events + ends[:-2, None] * _scales(own)
    if own.kind == "and":  # its arms are straight, and stop at the margins' lower ends
        events = np.maximum(events, own.events.min(0))
    return replace(own, events=events, density=own.density * np.nan, likeliest=ends[-2:])
