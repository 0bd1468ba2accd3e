"""Quantiles of one column in each row of a table, given whatever else that row holds."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcop.copulas.conditioning.cells import inside_their_limits, quantiles_given_row
from jaxcop.copulas.conditioning.chains import CELL, GAP, POINT
from jaxcop.copulas.copula import Copula, with_params
from jaxcop.copulas.family import Family
from jaxcop.engine.run import Run
from jaxcop.errors import JaxcopWarning, in_words, warn
from jaxcop.joint.conditioning import goes_by_weights
from jaxcop.joint.margins import AnyMargin, Known, Share
from jaxcop.joint.tables import ColumnType
from jaxcop.joint.weighted import WeightedWalk
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.runtime.programs.pages import in_pages
from jaxcop.runtime.threads import on_threads

# They give a quantile to about a hundredth of the column's spread.
_PARTICLES, _ROWS_AT_ONCE = 256, 32
_PARTICLES_BY_WEIGHTS, _LEAST_EFFECTIVE = 4096, 8
# A narrower step of a cdf is as good as its middle.
_NARROW = 0.01


@dataclass(frozen=True)
class Predictor:
    """The copula and the margins are single, or have a member for each row."""

    copula: Copula
    margins: Sequence[AnyMargin]
    names: Sequence[str]
    types: Sequence[ColumnType]

    def predicted(self, rows: Floats, column: int, p: Floats) -> Floats:
        """Of shape (rows, len(p))."""
        rows = np.where(np.arange(rows.shape[1]) == column, np.nan, rows)
        ends, kinds, beyond = self._cells(rows)
        each = np.arange(len(rows))
        logits, are_rough = self._logits(
            ends, kinds, each, 0 * each + column, np.tile(p, (len(rows), 1))
        )
        self._warn(beyond, are_rough)
        return self.margins[column].quantile(Share.from_logit(logits.T)).T

    def imputed(self, rows: Floats, generator: np.random.Generator | None) -> Floats:
        """Each gap at its median; or with a generator, drawn given those drawn before it."""
        rows, beyond, are_rough = rows.copy(), self._cells(rows)[2], False
        while (gaps := np.isnan(rows)).any():
            chosen = gaps if generator is None else gaps & (gaps.cumsum(1) == 1)
            row, column = np.nonzero(chosen)
            p = np.full(len(row), 0.5) if generator is None else generator.random(len(row))
            logits = np.zeros(rows.shape)
            found, rough = self._logits(*self._cells(rows)[:2], row, column, p[:, None])
            logits[chosen], are_rough = found[:, 0], are_rough | rough
            for k in np.unique(column):
                values = self.margins[k].quantile(Share.from_logit(logits[:, k]))
                rows[chosen[:, k], k] = values[chosen[:, k]]
            if np.isnan(rows[chosen]).any():
                break
        self._warn(beyond, are_rough)
        return rows

    def _cells(self, rows: Floats) -> tuple[Floats, Numbers, Numbers]:
        """Logits of shape (n, 2, d), the kinds, and which values lie beyond the fitted ones."""
        ends, kinds, beyond = [], [], []
        for margin, own, x in zip(self.margins, self.types, rows.T, strict=True):
            inner = x.clip(*margin.source.values[[0, -1]]) if margin.is_empirical else x
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", JaxcopWarning)  # the one warning below says it
                low, high = margin.cell(inner)
            is_cell = high.below - low.below > _NARROW
            middle = Share(*np.mean([low, high], 0)).logit
            beyond.append(
                (inner != x) & ~np.isnan(x) | (x < own.low) | (x > own.high) | np.isinf(middle)
            )
            # An impossible value counts as a little more extreme than any that was fitted.
            middle = np.where(np.isinf(middle), np.sign(middle) * np.log(2 * own.count), middle)
            ends.append(
                np.where(np.isnan(x), 0, np.where(is_cell, [low.logit, high.logit], middle))
            )
            kinds.append(np.select([np.isnan(x), is_cell], [GAP, CELL], POINT))
        lows, highs = np.swapaxes(ends, 0, 1)
        limited = np.array(inside_their_limits(lows, highs, np.array(kinds)))
        return np.moveaxis(limited, -1, 0), np.transpose(kinds), np.transpose(beyond)

    def _logits(
        self, ends: Floats, kinds: Numbers, row: Numbers, column: Numbers, p: Floats
    ) -> tuple[Floats, bool]:
        """For each pair of a row and a column. Also, whether any rests on too few particles."""
        if not len(row):
            return p, False
        params = np.broadcast_to(self.copula.params, (len(ends), self.copula.params.shape[-1]))[row]
        ends, kinds = ends[row], kinds[row]
        if goes_by_weights(self.copula):
            each = list(
                on_threads(
                    lambda task: self._by_weights(*task),
                    zip(params, ends, kinds, column, p, strict=True),
                )
            )
            return np.array([logits for logits, _ in each]), min(
                x for _, x in each
            ) < _LEAST_EFFECTIVE
        widths = np.diff(Share.from_logit(ends).below, axis=1)[:, 0]
        # The rarest cell comes first, since the later ones' chances become the particles' weights.
        is_wanted = np.arange(kinds.shape[1]) == column[:, None]
        order = np.argsort(2 * kinds + widths * (kinds == CELL) - is_wanted / 2, kind="stable")
        ends, kinds = (
            np.take_along_axis(ends, order[:, None], -1),
            np.take_along_axis(kinds, order, -1),
        )
        # A page's loops run as long as its longest row's, so like rows go together.
        alike = np.lexsort([(kinds == kind).sum(1) for kind in (CELL, POINT)])
        particles = _PARTICLES if (kinds == CELL).any() else 1
        logits, effective = in_pages(
            _of_rows,
            (*Family.of(self.copula), particles),
            Run().one_device,
            _ROWS_AT_ONCE * (8 if particles == 1 else 1),
            *(x[alike] for x in (params, order, kinds, ends, p)),
            is_slow=True,
        )
        return logits[np.argsort(alike)], particles > 1 and not (
            effective >= _LEAST_EFFECTIVE
        ).all()

    def _by_weights(
        self, params: Floats, ends: Floats, kinds: Numbers, column: int, p: Floats
    ) -> Any:
        given = {
            k: Known(*map(Share.from_logit, ends[[0 if kind == CELL else 1, 1], k]))
            for k, kind in enumerate(kinds)
            if kind != GAP
        }
        walk = WeightedWalk(with_params(self.copula, params), given, [column])
        found, logs = walk.quantiles(column, p, _PARTICLES_BY_WEIGHTS)
        weights = np.exp(logs - logs.max())
        return Share(*found).logit, weights.sum() ** 2 / (weights**2).sum()

    def _warn(self, beyond: Any, are_rough: bool) -> None:
        notes = []
        if count := int(beyond.any(1).sum()):
            names = [
                repr(name) for name, any_ in zip(self.names, beyond.any(0), strict=True) if any_
            ]
            notes.append(
                f"{count:,} of {len(beyond):,} rows lie beyond the range of the fitted data, in "
                f"{in_words(names, 'and')}. Their answers are extrapolated."
            )
        if are_rough:
            notes.append(
                "In some rows the values are so unlikely together that the answer is rough."
            )
        if notes:
            warn(" ".join(notes))


def _of_rows(family: Family, rotation: int, particles: int, *rows: Array) -> Any:
    def of_row(params: Array, order: Array, kinds: Array, ends: Array, p: Array) -> Any:
        return quantiles_given_row(
            family.member(params, rotation), order, kinds, ends, p, particles
        )

    return jax.vmap(of_row)(*rows)
