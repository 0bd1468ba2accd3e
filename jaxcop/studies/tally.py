"""The sums from which a study's measures follow. They are all that it keeps of a replication."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxcop.estimation.status import Status
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.runtime.checkpoint import Arrays
from jaxcop.studies.entry import Entry, Outcome
from jaxcop.studies.truths import Truth

# A chunk's arrays are named by their kind and their entry's index. These kinds are not sums.
_KEPT, _MESSAGE = ("values", "status", "stderr"), "message"


@dataclass(frozen=True)
class Cell:
    """One truth at one sample size."""

    truth: Truth
    n: int
    entries: tuple[Entry, ...]

    @cached_property
    def comparable(self) -> dict[str, list[tuple[int, int]]]:
        """For each quantity that has a true value in several entries: each one, and its column."""
        places = defaultdict(list)
        for k, entry in enumerate(self.entries):
            for column in np.flatnonzero(~np.isnan(entry.truth)):
                places[entry.quantities[column]].append((k, int(column)))
        return {quantity: found for quantity, found in places.items() if len(found) > 1}

    def summed(self, outcomes: Sequence[Outcome], is_real: Numbers) -> tuple[Arrays, Arrays]:
        """What may be kept of each lane, and a block's sums."""
        kept: dict[str, Any] = {}
        sums: dict[str, Any] = {}
        squares = []
        for k, (entry, outcome) in enumerate(zip(self.entries, outcomes, strict=True)):
            values, status = outcome[:2]
            xp = namespace(values, status)
            is_lost = (status <= Status.AT_BOUND) & ~xp.isfinite(values).all(axis=1)
            status = xp.where(is_lost, Status.NOT_CONVERGED, status).astype(np.int8)
            counted = is_real & (status <= Status.AT_BOUND)
            errors = xp.where(counted[:, None], values - np.nan_to_num(entry.truth), 0)
            squares.append((square := errors * errors, counted))
            counts = counted.sum(), (counted & (status == Status.AT_BOUND)).sum()
            powers = errors.sum(0), square.sum(0), (square * square).sum(0)
            sums[f"sums{k}"] = xp.stack([*(x * np.ones(len(entry.truth)) for x in counts), *powers])
            kept[f"values{k}"], kept[f"status{k}"] = values, status
            if outcome.errors is not None:
                sums[f"intervals{k}"] = _of_intervals(
                    outcome.errors[np.asarray(counted)], entry.truth
                )
                kept[f"stderr{k}"] = outcome.errors[..., 0]
            if outcome.by_group is not None:
                sums[f"groups{k}"] = outcome.by_group[np.asarray(counted)].sum(0)
        for j, places in enumerate(self.comparable.values()):
            each = [(squares[k][0][:, column], squares[k][1]) for k, column in places]
            xp = namespace(*(x for both in each for x in both))
            loss, is_counted = (xp.stack(x).astype(float) for x in zip(*each, strict=True))
            # Entry (a, b) covers the replications in which both a and b succeeded.
            sums[f"paired{j}"] = xp.stack(
                [*(x @ is_counted.T for x in (is_counted, loss, loss * loss)), loss @ loss.T]
            )
        return kept, sums


def _of_intervals(errors: Floats, truth: tuple[float, ...]) -> Floats:
    """How many cover; and the count, sum and sum of squares of the widths and of the variances.

    An estimate whose interval is missing does not cover.
    """
    stderr, low, high = np.moveaxis(errors, -1, 0)
    slack = 1e-12 * np.abs(truth)  # for an interval of no width, around a value that is held
    sums = [((low - slack <= truth) & (truth <= high + slack)).sum(0)]
    for values in (high - low, stderr**2):
        known = np.where(np.isfinite(values), values, 0)
        sums += [np.isfinite(values).sum(0), known.sum(0), (known * known).sum(0)]
    return np.array(sums, float)


@dataclass
class Tally:
    """The chunks of one cell, added up as they arrive."""

    cell: Cell
    sums: Arrays = field(default_factory=dict)
    kept: dict[int, Arrays] = field(default_factory=dict)  # by each chunk's first replication
    messages: dict[int, tuple[int, str]] = field(default_factory=dict)  # by entry
    is_paired: bool = True  # false if a chunk came from a release that kept no paired sums

    def add(self, start: int, arrays: Arrays) -> None:
        if "values0" in arrays:
            self.kept[start] = arrays
        if self.cell.comparable and "paired0" not in arrays:
            self.is_paired &= "values0" in arrays
            if self.is_paired:
                outcomes = [
                    Outcome(arrays[f"values{k}"], arrays[f"status{k}"])
                    for k in range(len(self.cell.entries))
                ]
                arrays = self.cell.summed(outcomes, np.array(True))[1] | arrays
        for name, array in arrays.items():
            if name.startswith(_MESSAGE):
                k, found = int(name.removeprefix(_MESSAGE)), (start, str(array))
                self.messages[k] = min(self.messages.get(k, found), found)
            elif not name.startswith(_KEPT):
                self.sums[name] = self.sums.get(name, 0) + array

    def failures(self, replications: int) -> int:
        return sum(
            replications - int(self.sums[f"sums{k}"][0, 0]) for k in range(len(self.cell.entries))
        )
