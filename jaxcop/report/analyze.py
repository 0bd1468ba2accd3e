"""`analyze`: the whole analysis of two or more columns."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from jaxcop.copulas.families import USUAL_FAMILIES
from jaxcop.data.checks import prepare
from jaxcop.engine.run import Run
from jaxcop.errors import warn
from jaxcop.hypotheses.independence import independence_test
from jaxcop.limits import MAX_DIM
from jaxcop.measuring.degree_path import degree_path
from jaxcop.measuring.dependence import dependence
from jaxcop.measuring.matrices import dependence_matrices
from jaxcop.report.findings import LEVEL, Findings, PairFindings
from jaxcop.report.many_columns import TableFindings
from jaxcop.runtime.devices import Device
from jaxcop.runtime.files import write_atomically
from jaxcop.runtime.threads import on_threads
from jaxcop.selection.comparison import Assessed, Comparison, compare, usable_in
from jaxcop.selection.result import Selection

PLUG_IN_DEGREES = (5, 10, 15, 20)


class _Page(Findings):
    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A self-contained page, with pictures. With a path, it is written there too."""
        from jaxcop.report.page import render  # matplotlib is slow to import

        dropped = [f"Dropped {self.data.dropped:,} rows for a missing value."] * bool(
            self.data.dropped
        )
        page = render(self, self.data.subject, [*dropped, *self.notes])
        if path is not None:
            write_atomically(path, page)
        return page


class Analysis(_Page, PairFindings):
    """It prints as the command's output, and displays in a notebook."""


class TableAnalysis(_Page, TableFindings):
    """The same, of more than two columns."""


def analyze(
    data: Any,
    families: Sequence[Any] | None = None,
    *,
    censored: Any = None,
    replicates: int = 250,
    seed: int = 0,
    device: Device = None,
) -> Analysis | TableAnalysis:
    """Measure the dependence of the columns, compare families, and say what was found.

    families: as for `select`, or "all". By default the papers' six, Gaussian and Student.
    censored: as for `fit`.
    replicates: for p-values and intervals; 0 leaves them out.
    """
    sets = prepare(data, censored=censored, most_columns=MAX_DIM)
    sets.require_single("analyze")
    chosen = usable_in(sets.dim, USUAL_FAMILIES) if families is None else families
    chosen = None if isinstance(chosen, str) and chosen == "all" else chosen  # type: ignore[assignment]
    comparison = Comparison(families=chosen, replicates=replicates, level=LEVEL)
    settings: dict[str, Any] = {"replicates": replicates, "seed": seed, "device": device}

    if sets.dim > 2:
        pairs = dependence_matrices(pd.DataFrame(sets.rows, columns=sets.names), device=device)
        assessed = compare(sets, comparison, Run(seed, device))
        is_tied = bool(assessed[0].estimates.needs_intervals[0])
        return TableAnalysis(sets, _ranked(assessed, comparison), replicates, seed, pairs, is_tied)

    jobs: list[Callable[[], Any]] = [
        partial(compare, sets, comparison, Run(seed, device)),
        partial(dependence, sets, **settings),
        partial(degree_path, sets, PLUG_IN_DEGREES, device=device),
        partial(independence_test, sets, **settings) if replicates else lambda: None,
    ]
    assessed, measured, plug_in, independence = on_threads(lambda job: job(), jobs)

    selection = _ranked(assessed, comparison)
    return Analysis(sets, selection, replicates, seed, measured, independence, plug_in)


def _ranked(assessed: list[Assessed], comparison: Comparison) -> Selection:
    selection = Selection.of(assessed, comparison.criterion, LEVEL)
    if comparison.replicates and (failed := selection.table.failed_replicates.sum()):
        warn(f"{failed:,} bootstrap refits failed. They count as extreme, which raises p-values.")
    return selection
