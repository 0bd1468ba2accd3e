"""Rows inside or under a table that are not data: notes, repeated headers, totals and averages."""

import itertools
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxcop.errors import InputError, warn
from jaxcop.io.reading.grid import Grid, is_comment
from jaxcop.io.reading.numbers import Parsed, Shapes, is_number, is_text
from jaxcop.io.reading.workbooks import UNCALCULATED
from jaxcop.numerics.arrays import Flags

_SURELY = r"(grand|sub)[ -]?(totals?|sum)|zwischensumme|sous-total|小[计計]"
_TOTAL = (
    rf"{_SURELY}|totals?|totale|totaal|totalt|sum|suma|summe|somme|gesamt|insgesamt|toplam|razem|"
    "итого|всего|[合总総][计計]|mean|averages?|avg|mittel|mittelwert|durchschnitt|moyenne|"
    "promedio|ortalama|平均"
)
_STATISTIC = (
    r"overall|all|median|min|minimum|max|maximum|count|n|sd|variance|media|"
    r"(st|std|standard)[. _]*(dev|deviation)?"
)
_LABEL = f"(?i)(.*[^\\pL])?({_TOTAL})([^\\pL].*)?|({_STATISTIC})[.:]?"
_NOTE = re.compile(
    r"\W*(sources?|notes?|retrieved|generated|printed|page|end|rows|records|©)\b|.*:$", re.I
)
_MOST_EXAMINED = 100_000
_LONGEST_BLOCK, _SHORTEST_BLOCK = 2000, 4


def find_asides(grid: Grid, parsed: dict[int, Parsed], label_rows: Sequence[list[str]]) -> Flags:
    """The rows to leave out, given the parsed columns. A warning names them."""
    values = np.array([column.values for column in parsed.values()]).T
    has_text = np.any([column.is_text for column in parsed.values()], axis=0)
    gaps = np.isnan(values.T)
    # Past the last complete row, or past them all if none is complete.
    end = len(values) - int(gaps.any(0)[::-1].argmin()) if len(values) else 0

    notes, cut_short = np.zeros(len(values), bool), set(grid.short)
    for index in np.flatnonzero(has_text | gaps.all(0))[-_MOST_EXAMINED:]:
        if has_text[index] or index >= end or grid.lines[index] in cut_short:
            notes[index] = _is_note(grid.cells(index), index >= end, label_rows)
    last_line = grid.lines[end - 1] if end else 0
    for number, cells in grid.misfits:
        mostly_text = sum(map(is_text, cells)) > sum(map(is_number, cells))
        if not (
            is_comment(cells[0])
            or (mostly_text and number > last_line)
            or not any(map(is_number, cells))
        ):
            raise InputError(
                f"Row {number} has {len(cells)} cells, but the table has {len(grid.columns)}. "
                "Quote each number that holds the delimiter, and write NA for a gap."
            )
    _report(
        sorted([*grid.lines[notes], *(number for number, _ in grid.misfits)]), "notes or comments"
    )

    summaries = np.zeros(len(values), bool)
    if notes.any():
        rows = np.flatnonzero(~notes)
        summaries[rows] = _summaries(grid, parsed, rows, values.T[:, rows].T)
    else:
        summaries = _summaries(grid, parsed, np.arange(len(values)), values)
    _report(list(grid.lines[summaries]), "totals or averages of the others")
    if short := sorted(cut_short - set(grid.lines[notes | summaries].tolist())):
        warn(f"{len(short):,} row(s), from row {short[0]}, end early; the rest counts as missing.")
    return notes | summaries


def _is_note(cells: list[str], is_below: bool, label_rows: Sequence[list[str]]) -> bool:
    filled = [cell for cell in cells if cell]
    if not filled or UNCALCULATED in cells:
        return False
    if is_comment(cells[0]) or any(filled == [cell for cell in row if cell] for row in label_rows):
        return True
    numbers = sum(map(is_number, filled))
    is_prose = bool(_NOTE.match(filled[0])) or len(re.findall(r"[^\W\d]{2,}", filled[0])) >= 2
    if is_below:
        is_dated_gap = len(filled) == 1 and re.match(r"\d+[-/.]\w+[-/.]\d|\d+$", filled[0])
        return is_prose or (not numbers and not is_dated_gap and any(map(is_text, filled)))
    is_rule = all(re.fullmatch(r"[=_*-]{3,}", cell) for cell in filled)
    return is_rule or (len(filled) == 1 and is_prose and bool(cells[0]))


def _summaries(
    grid: Grid, parsed: dict[int, Parsed], rows: NDArray[np.intp], values: NDArray
) -> Flags:
    """A label makes a row a suspect, and its arithmetic confirms it."""
    labels, suspects = _labels(grid, parsed, rows)
    found = np.zeros(len(rows), bool)
    if not suspects.any():
        return _unlabelled_totals(values)
    last_plain = np.flatnonzero(~suspects).max(initial=-1)
    others, doubtful, block_start = values.T[:, ~suspects].T, [], 0
    if not len(others):
        return found
    is_other_figure = any(
        re.fullmatch(f"(?i)({_STATISTIC})[.:]?", label) for label in labels.values()
    )
    overall = _statistics(others, is_other_figure)
    indices = np.flatnonzero(suspects)
    for index, following in itertools.pairwise([*indices.tolist(), len(rows)]):
        label = labels.get(index, "")
        blocks = values[block_start:index], values[index + 1 : following]
        nearby = [figure for block in blocks if len(block) > 1 for figure in _statistics(block)]
        is_exact = re.fullmatch(f"(?i)\\W*({_TOTAL})\\W*", label)
        found[index] = (
            _agrees(values[index], nearby + (overall if label or index > last_plain else []))
            or bool(re.search(f"(?i){_SURELY}", label))
            or (index > last_plain and bool(is_exact))
        )
        doubtful += [grid.lines[rows[index]]] * bool(is_exact and not found[index])
        block_start = index + 1 if found[index] else block_start
    if doubtful:
        warn(
            f"{_named(doubtful)} kept as data: labelled as a total, but the numbers do not add up."
        )
    return found if found.any() else _unlabelled_totals(values)


def _labels(
    grid: Grid, parsed: dict[int, Parsed], rows: NDArray[np.intp]
) -> tuple[dict[int, str], Flags]:
    """The labels that speak of a summary, and the rows that have one or lack their usual label."""
    labels: dict[int, str] = {}
    suspects = np.zeros(len(rows), bool)
    for position, cells in enumerate(grid.columns[:8]):
        if not pa.types.is_string(cells.type) or (
            position in parsed and not parsed[position].is_text.any()
        ):
            continue
        cells = cells.take(rows) if len(rows) < len(cells) else cells
        labelled = np.flatnonzero(Shapes.of(cells).match(_LABEL))
        # If most rows have such a label, it is one of the data's own categories.
        if len(labelled) <= min(len(rows) / 2, _MOST_EXAMINED):
            labels |= dict(zip(labelled.tolist(), cells.take(labelled).to_pylist(), strict=True))
            suspects[labelled] = True
        blank = pc.binary_length(cells).to_numpy() == 0
        if position == 0 and position not in parsed and blank.sum() <= min(len(rows) / 4, 1000):
            suspects |= blank
    # The last few rows are suspects too, if an empty line sets them off.
    gaps = np.flatnonzero(np.diff(grid.lines[rows[-6:]]) > 1)
    if len(gaps) == 1 and len(rows) > 6:
        suspects[gaps[0] - 5 :] = True
    return labels, suspects


def _statistics(block: NDArray, with_others: bool = False) -> list[NDArray]:
    """Each column's sum and mean, and perhaps the other figures that may close a table."""

    def figures(column: NDArray) -> list[Any]:
        known = column[np.isfinite(column)]
        if len(known) < 2:
            return [np.nan] * (7 if with_others else 2)
        others = (np.min, np.max, np.median, partial(np.std, ddof=1), len) if with_others else ()
        return [known.sum(), known.mean(), *(figure(known) for figure in others)]

    with np.errstate(all="ignore"):
        return list(np.transpose([figures(column) for column in block.T]))


def _agrees(row: NDArray, figures: list[NDArray]) -> bool:
    """Whether most of a row's numbers are one of the figures, as rounding would leave them."""
    present = np.isfinite(row)
    if not figures or not present.any():
        return False
    rounding = np.array([0.51 * 10.0 ** -len(f"{x:.10g}".partition(".")[2]) for x in row])
    slack = np.minimum(rounding, 0.01 * abs(row)) + 1e-4 * abs(row)
    matched = (abs(np.array(figures) - row) <= slack).any(0) & present
    return bool(matched.sum() >= min(2, present.sum()) and matched.sum() > present.sum() / 2)


def _unlabelled_totals(values: NDArray) -> Flags:
    """Rows that are the exact sum of the block above, in every column. Small counts are exempt."""
    found, start = np.zeros(len(values), bool), 0

    def are_sums(rows: NDArray, sums: NDArray) -> Flags:
        is_exact = (abs(rows - sums) <= 1e-9 * abs(rows)).all(-1) & (rows != 0).all(-1)
        return is_exact & ((abs(rows) >= 100) | (rows % 1 != 0)).any(-1)

    if values.shape[1] < 2 or len(values) <= _SHORTEST_BLOCK:
        return found
    with np.errstate(all="ignore"):
        while True:
            block = np.nan_to_num(values[start : start + _LONGEST_BLOCK])
            is_sum = are_sums(block[_SHORTEST_BLOCK:], block.cumsum(0)[_SHORTEST_BLOCK - 1 : -1])
            if not is_sum.any():
                break
            start += _SHORTEST_BLOCK + int(is_sum.argmax()) + 1
            found[start - 1] = True
        above = [_sum(column[:-1]) - _sum(column[found]) for column in values.T]
        found[-1] |= are_sums(values[-1], np.array(above))
    return found


def _sum(column: NDArray) -> float:
    total = column.sum()
    return np.nansum(column) if np.isnan(total) else total


def _report(lines: list[int], what: str) -> None:
    if lines:
        warn(f"{_named(lines)} left out, as {what}.")


def _named(lines: list[int]) -> str:
    if len(lines) == 1:
        return f"Row {lines[0]} was"
    more = f" and {len(lines) - 8:,} more" if len(lines) > 8 else ""
    return f"Rows {', '.join(map(str, lines[:8]))}{more} were"
