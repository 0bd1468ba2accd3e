"""`Data`: the checked rows of one data set or many."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcop.data.covariates import Design
from jaxcop.empirical.ranks import is_censored_on_both_sides
from jaxcop.errors import InputError, in_words
from jaxcop.limits import MIN_ROWS
from jaxcop.numerics.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Data:
    """One data set or many, flattened to (sets, rows, columns).

    The rows that are used come first, in the order in which they were given.
    """

    values: Floats
    counts: NDArray[np.int64]
    weights: Floats | None = None
    batch_shape: tuple[int, ...] = ()
    names: tuple[str, ...] = ("x", "y")
    dropped: int = 0
    censored: NDArray[np.int8] | None = None  # of the values' shape: 1 right, -1 left
    uniform: bool = False  # whether the values are already on (0, 1), and stand for themselves
    has_gaps: bool = False  # whether a row that is used may lack some of its values
    serial: bool = False  # whether the rows are a stationary series, which errors must allow for
    is_order_checked: bool = False  # by a verb that goes on to call others
    covariates: Floats | None = None  # of shape (sets, rows, coefficients)
    design: Design | None = None
    # The rows that were dropped for a gap. The values that they do have still describe the margins.
    partial: "Data | None" = None
    chosen: Flags | None = None  # if a likelihood counts only some rows, though all are ranked

    def __len__(self) -> int:
        return len(self.values)

    @property
    def dim(self) -> int:
        return self.values.shape[-1]

    @property
    def is_ragged(self) -> bool:
        return bool((self.counts < self.values.shape[1]).any())

    @property
    def subject(self) -> str:
        """The columns' names, for a sentence."""
        names = self.names if self.dim <= 8 else (*self.names[:6], f"{self.dim - 6} others")
        return f"{', '.join(names[:-1])} and {names[-1]}"

    @property
    def rows(self) -> Floats:
        """The rows that are used, of a single data set."""
        self.require_single("This")
        return self.values[0, : self.counts[0]]

    @property
    def sizes(self) -> Floats:
        """Each data set's number of rows; with weights, Kish's effective number."""
        if self.weights is None:
            return self.counts.astype(float)
        used = np.where(np.arange(self.weights.shape[1]) < self.counts[:, None], self.weights, 0)
        with np.errstate(invalid="ignore"):
            used = used / used.max(axis=1, keepdims=True)
            return used.sum(axis=1) ** 2 / (used**2).sum(axis=1)

    def twins(self) -> list[str]:
        """For a single data set: each pair of columns that determine each other, as a phrase."""
        seen: dict[bytes, tuple[str, str]] = {}
        found = []
        for name, column in zip(self.names, self.rows.T, strict=True):
            codes = np.unique(column, return_inverse=True)[1]
            if (earlier := seen.get(codes.tobytes())) is not None:
                found.append(f"{earlier[0]} and {name} have {earlier[1]} ranks")
            else:
                seen[codes.tobytes()] = name, "the same"
                seen[(codes.max() - codes).tobytes()] = name, "exactly opposite"
        return found

    def require_single(self, what: str) -> None:
        if self.batch_shape:
            raise InputError(f"{what} needs one data set, not a batch of shape {self.batch_shape}.")

    def shaped(self, flat: Any) -> Any:
        """One result for each data set, in the caller's batch shape; a plain number for one."""
        array = np.asarray(flat)
        array = array.reshape(self.batch_shape + array.shape[1:])
        return array.item() if array.ndim == 0 else array

    @property
    def censored_count(self) -> int:
        return 0 if self.censored is None else int(np.count_nonzero(self.censored))

    @property
    def censored_shares(self) -> str:
        """Of each column of a single data set that has any censored values, for a sentence."""
        assert self.censored is not None
        shares = np.count_nonzero(self.censored[0], axis=0) / (~np.isnan(self.rows)).sum(0)
        parts = [
            f"{share:.{0 if share > 0.01 else 1}%} of {name}"
            for name, share in zip(self.names, shares, strict=True)
            if share
        ]
        return in_words(parts, "and", len(parts))

    @property
    def coefficients(self) -> int:
        return 0 if self.covariates is None else self.covariates.shape[-1]

    @property
    def both_sides(self) -> bool:
        """Whether some column is censored on the left and on the right."""
        return self.censored is not None and is_censored_on_both_sides(self.censored)

    def member(self, index: int) -> "Data":
        count, one = int(self.counts[index]), slice(index, index + 1)
        dropped = self.values.shape[1] - count if self.batch_shape else self.dropped
        return replace(self.selected((one, slice(count)), one), batch_shape=(), dropped=dropped)

    def with_partial_rows(self) -> "Data":
        """With those rows after the others. All the others must be in use."""
        if (partial := self.partial) is None:
            return self
        values, flags = np.concatenate([self.values, partial.values], 1), None
        if self.censored is not None or partial.censored is not None:
            each = [
                np.zeros(x.values.shape, np.int8) if x.censored is None else x.censored
                for x in (self, partial)
            ]
            flags = np.concatenate(each, 1)
        return replace(
            self,
            values=values,
            counts=np.full(len(self), values.shape[1]),
            weights=None
            if self.weights is None or partial.weights is None
            else np.hstack([self.weights, partial.weights]),
            censored=flags,
            has_gaps=True,
            partial=None,
        )

    def subset(self, members: NDArray[np.intp]) -> "Data":
        return replace(self.selected(members, members), batch_shape=(len(members),))

    def pair(self, first: int, second: int) -> "Data":
        """Of a single data set: two of its columns, in the rows that have both."""
        columns, names = [first, second], (self.names[first], self.names[second])
        rows = np.flatnonzero(~np.isnan(self.rows[:, columns]).any(1))
        flags = None if self.censored is None else self.censored[:, rows][..., columns]
        return replace(
            self.reordered(rows[None]),
            values=self.values[:, rows][..., columns],
            counts=np.array([len(rows)]),
            names=names,
            censored=flags if flags is not None and flags.any() else None,
            has_gaps=False,
            partial=None,
        )

    def groups(self) -> Iterator[tuple[NDArray[np.intp], "Data"]]:
        """The data sets of each usable length, and their indices."""
        for count in np.unique(self.counts[self.counts >= MIN_ROWS]):
            members = np.flatnonzero(self.counts == count)
            group = self.selected((members, slice(count)), members)
            yield members, replace(group, batch_shape=(len(members),))

    def sorted_groups(self) -> Iterator[tuple[NDArray[np.intp], "Data"]]:
        """`groups` with rows sorted, so that a bootstrap ignores their order unless it is time."""
        if self.serial:
            yield from self.groups()
            return
        for members, group in self.groups():
            keys = [] if group.censored is None else [*np.moveaxis(group.censored, -1, 0)]
            keys += [] if group.weights is None else [group.weights]
            yield (
                members,
                group.reordered(np.lexsort([*keys, *np.moveaxis(group.values, -1, 0)[::-1]])),
            )

    def reordered(self, order: NDArray[np.intp]) -> "Data":
        """With each data set's rows in this order."""
        return self.selected((np.arange(len(self))[:, None], order), slice(None))

    def selected(self, rows: Any, members: Any) -> "Data":
        return replace(
            self,
            values=self.values[rows],
            counts=self.counts[members],
            weights=None if self.weights is None else self.weights[rows],
            censored=None if self.censored is None else self.censored[rows],
            covariates=None if self.covariates is None else self.covariates[rows],
            partial=self.partial and self.partial.selected(members, members),
        )
