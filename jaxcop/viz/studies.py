"""Pictures of a study: box plots of its estimates, and curves of its errors and its power."""

import itertools
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from jaxcop.errors import InputError, check_choice
from jaxcop.estimation.status import Status
from jaxcop.studies.result import Study, layout_of
from jaxcop.viz.style import COLOURS, INK, axes_or_new, label


def plot_estimates(
    study: Study,
    quantity: str = "theta",
    ax: Axes | None = None,
    *,
    copula: Any = None,
    n: int | None = None,
) -> Axes:
    """Draw a box for each estimator in each cell of a study.

    study: This is the result of a study with keep_estimates=True.
    quantity: This names one of its quantities, such as "tau".
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    copula: Only the cells of this truth, or of this label, are drawn.
    n: Only the cells of this sample size are drawn.
    """
    table, raw = _rows_of(study, quantity), study.estimates
    for name, column, wanted in ("copula", "copula", copula), ("size", "n", n):
        if wanted is not None:
            check_choice(name, str(wanted), table[column].astype(str).unique().tolist())
            table = table[table[column].astype(str) == str(wanted)]
    raw = raw.merge(table[["copula", "n", "estimator"]])
    cells, ax = table.groupby(["copula", "n"], sort=False), axes_or_new(ax)
    names = [f"{name}, n = {size}" for name, size in cells.groups]
    if len(names) == 1:
        boxes(ax, raw, quantity, table.true.max())
    else:
        _boxes_by_cell(ax, table, raw, quantity)
    _slant(ax)
    title = names[0] if len(names) == 1 else f"Estimates of {quantity}"
    return label(ax, title, "", quantity, legend=len(names) > 1 or bool(table.true.notna().any()))


def plot_mse(study: Study, quantity: str = "theta", ax: Axes | None = None) -> Axes:
    """Draw the mean squared error, with two standard errors.

    It runs against n if the study has one copula, and otherwise against the copulas.

    study: This is the result of `study`.
    quantity: This names one of its quantities, such as "tau".
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    """
    table = _rows_of(study, quantity).dropna(subset="mse")
    if table.empty:
        raise InputError(
            f"{quantity} has no true value, and so no error to draw. For a test, use plot_power."
        )
    ax = axes_or_new(ax)
    if (table.mse > 0).all():
        ax.set_yscale("log")
    return _curves(ax, study, table, "mse", f"Error in {quantity}", "mean squared error")


def plot_power(study: Study, ax: Axes | None = None, *, tests: Sequence[str] | None = None) -> Axes:
    """Draw how often each test rejects, with two standard errors and the tests' levels.

    It runs against n if the study has one truth, and otherwise against the truths.

    study: This is the result of a study that holds a `GofTest`.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    tests: Only the tests with these labels are drawn.
    """
    if not (levels := layout_of(study).levels):
        raise InputError("The study holds no GofTest, and so has no power to draw.")
    chosen = list(levels if tests is None else [tests] if isinstance(tests, str) else tests)
    for name in chosen:
        check_choice("test", name, levels)
    ax, table = axes_or_new(ax), _rows_of(study, "rejection")
    _curves(
        ax, study, table[table.estimator.isin(chosen)], "mean", "Size and power", "share rejected"
    )
    for level in {levels[name] for name in chosen}:
        ax.axhline(level, color=INK, linestyle=":", linewidth=1)
    ax.set_ylim(-0.02, 1.02)
    return ax


def _curves(ax: Axes, study: Study, table: pd.DataFrame, measure: str, title: str, y: str) -> Axes:
    """A line joins only truths that differ in nothing but their parameters."""
    truths, kinds = table.copula.unique().tolist(), layout_of(study).kinds
    by_size, has_sizes = len(truths) == 1, table.n.nunique() > 1
    curves = table.groupby(["estimator"] if by_size else ["estimator", "n"], sort=False)
    styles = ((line, colour) for line in itertools.cycle(["-o", "--s", ":^"]) for colour in COLOURS)
    for (key, rows), (line, colour) in zip(curves, styles, strict=False):
        rows = rows.assign(x=rows.n if by_size else rows.copula.map(truths.index)).sort_values("x")
        name = f"{key[0]}, n = {key[1]}" if has_sizes and not by_size else key[0]
        for k, (_, part) in enumerate(rows.groupby(rows.copula.map(kinds), sort=False)):
            style: Any = {
                "fmt": line,
                "markersize": 4,
                "color": colour,
                "label": None if k else name,
            }
            ax.errorbar(part.x, part[measure], 2 * part[f"{measure}_se"], **style)
    if not by_size:
        ax.set_xticks(range(len(truths)), truths, parse_math=False)
        _slant(ax)
    where = f", {truths[0]}" if by_size else f", n = {table.n.iloc[0]}" * (not has_sizes)
    return label(ax, title + where, "n" * by_size, y, legend=True)


def _boxes_by_cell(ax: Axes, table: pd.DataFrame, raw: pd.DataFrame, quantity: str) -> None:
    estimators, ticks = table.estimator.unique().tolist(), []
    width, groups = 0.8 / len(estimators), raw.groupby(["copula", "n", "estimator"])
    colours = dict(zip(estimators, itertools.cycle(COLOURS), strict=False))
    for place, ((name, size), cell) in enumerate(table.groupby(["copula", "n"], sort=False)):
        for estimator in cell.estimator:
            rows = groups.get_group((name, size, estimator))
            ax.boxplot(
                rows[quantity][rows.status <= Status.AT_BOUND],
                positions=[place - 0.4 + width * (estimators.index(estimator) + 0.5)],
                widths=0.8 * width,
                patch_artist=True,
                boxprops={"facecolor": colours[estimator]},
                medianprops={"color": "white"},
                flierprops={"marker": ".", "markersize": 2},
                manage_ticks=False,
            )
        if cell.true.notna().any():
            ax.plot(
                [place - 0.45, place + 0.45], [cell.true.max()] * 2, "--", color=INK, linewidth=1
            )
        failed = cell.failures.sum()
        ticks.append(f"{name}, n = {size}" + f" ({failed} failed)" * bool(failed))
    ax.set_xticks(range(len(ticks)), ticks, parse_math=False)
    for estimator, colour in colours.items():
        ax.plot([], [], "s", color=colour, label=estimator)
    if table.true.notna().any():
        ax.plot([], [], "--", color=INK, linewidth=1, label="true value")


def _slant(ax: Axes) -> None:
    for text in ax.get_xticklabels():
        text.set(rotation=25, horizontalalignment="right")


def boxes(ax: Axes, raw: pd.DataFrame, quantity: str, truth: float) -> Axes:
    groups = dict(list(raw.groupby("estimator", sort=False)))
    failures = {name: (rows.status > Status.AT_BOUND).sum() for name, rows in groups.items()}
    ax.boxplot(
        [rows[quantity][rows.status <= Status.AT_BOUND] for rows in groups.values()],
        flierprops={"marker": ".", "markersize": 2},
        medianprops={"color": COLOURS[0]},
    )
    names = [f"{name} ({count} failed)" if count else name for name, count in failures.items()]
    ax.set_xticks(range(1, len(names) + 1), names, parse_math=False)
    if pd.notna(truth):
        ax.axhline(truth, color=COLOURS[1], linestyle="--", linewidth=1, label="true value")
    return ax


def _rows_of(study: Study, quantity: str) -> pd.DataFrame:
    check_choice("quantity", quantity, study.table.quantity.unique().tolist())
    return study.table[study.table.quantity == quantity]
