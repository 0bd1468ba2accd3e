"""Pictures of a study: box plots of its estimates, and curves of its errors."""

import itertools
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from jaxcop.errors import check_choice
from jaxcop.estimation.status import Status
from jaxcop.studies.result import Study
from jaxcop.viz.style import COLOURS, axes_or_new, label


def plot_estimates(
    study: Study,
    quantity: str = "theta",
    ax: Axes | None = None,
    *,
    copula: Any = None,
    n: int | None = None,
) -> Axes:
    """Draw a box for each estimator in one cell of a study.

    study: This is the result of a study with keep_estimates=True.
    quantity: This names one of its quantities, such as "tau".
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    copula: This is the cell's true copula. The default is the first.
    n: This is the cell's sample size. The default is the first.
    """
    table = _rows_of(study, quantity)
    name = table.copula.iloc[0] if copula is None else str(copula)
    size = table.n.iloc[0] if n is None else n
    check_choice("copula", name, table.copula.unique().tolist())
    check_choice("size", str(size), table.n.astype(str).unique().tolist())
    raw, cell = study.estimates, table[(table.copula == name) & (table.n == size)]
    raw = raw[(raw.copula == name) & (raw.n == size) & raw.estimator.isin(cell.estimator)]
    ax = boxes(axes_or_new(ax), raw, quantity, cell.true.max())
    for text in ax.get_xticklabels():
        text.set(rotation=20, horizontalalignment="right")
    return label(ax, f"{name}, n = {size}", "", quantity, legend=bool(cell.true.notna().any()))


def plot_mse(study: Study, quantity: str = "theta", ax: Axes | None = None) -> Axes:
    """Draw the mean squared error, with two standard errors.

    It runs against n if the study has one copula, and otherwise against the copulas.

    study: This is the result of `study`.
    quantity: This names one of its quantities, such as "tau".
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    """
    ax, table = axes_or_new(ax), _rows_of(study, quantity)
    by_size = table.copula.nunique() == 1
    curves = table.groupby(["estimator"] if by_size else ["estimator", "n"], sort=False)
    styles = ((line, colour) for line in itertools.cycle(["-o", "--s", ":^"]) for colour in COLOURS)
    for (key, rows), (line, colour) in zip(curves, styles, strict=False):
        rows = rows.sort_values("n") if by_size else rows
        name = key[0] if by_size else f"{key[0]}, n = {key[1]}"
        x = rows.n if by_size else rows.copula
        ax.errorbar(x, rows.mse, 2 * rows.mse_se, fmt=line, markersize=4, color=colour, label=name)
    if (table.mse > 0).all():
        ax.set_yscale("log")
    if not by_size:
        for text in ax.get_xticklabels():
            text.set(rotation=25, horizontalalignment="right")
    title = f"Error in {quantity}" + (f", {table.copula.iloc[0]}" if by_size else "")
    return label(ax, title, "n" if by_size else "", "mean squared error", legend=True)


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
