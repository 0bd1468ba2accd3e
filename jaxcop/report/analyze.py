"""`analyze`: the whole analysis of two columns."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from jaxcop.batch.comparison import Comparison, compare
from jaxcop.batch.data import prepare
from jaxcop.batch.run import Run
from jaxcop.copulas.families import PAPER_FAMILIES
from jaxcop.errors import warn
from jaxcop.report.findings import LEVEL, Findings
from jaxcop.results.selection import Selection
from jaxcop.runtime.devices import Device
from jaxcop.runtime.files import write_atomically
from jaxcop.runtime.threads import on_threads
from jaxcop.workflows.degree_path import degree_path
from jaxcop.workflows.dependence import dependence
from jaxcop.workflows.independence_test import independence_test

PLUG_IN_DEGREES = (5, 10, 15, 20)


class Analysis(Findings):
    """It prints as the command's output, and displays in a notebook."""

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A self-contained page, with pictures. With a path, it is written there too."""
        from jaxcop.report.page import render  # matplotlib is slow to import

        dropped = [f"Dropped {self.data.dropped:,} rows for a missing value."] * bool(
            self.data.dropped
        )
        page = render(self, " and ".join(self.data.names), [*dropped, *self.dependence.notes])
        if path is not None:
            write_atomically(path, page)
        return page


def analyze(
    data: Any,
    families: Sequence[Any] | None = None,
    *,
    censored: Any = None,
    replicates: int = 250,
    seed: int = 0,
    device: Device = None,
) -> Analysis:
    """Measure the dependence of two columns, compare families, and say what was found.

    families: as for `select`, or "all". By default, the six one-parameter families of the papers.
    censored: as for `fit`.
    replicates: for p-values and intervals; 0 leaves them out.
    """
    sets = prepare(data, censored=censored)
    sets.require_single("analyze")
    chosen = (
        PAPER_FAMILIES
        if families is None
        else None
        if isinstance(families, str) and families == "all"
        else families
    )
    comparison = Comparison(families=chosen, replicates=replicates, level=LEVEL)
    settings: dict[str, Any] = {"replicates": replicates, "seed": seed, "device": device}

    jobs: list[Callable[[], Any]] = [
        partial(compare, sets, comparison, Run(seed, device)),
        partial(dependence, sets, **settings),
        partial(degree_path, sets, PLUG_IN_DEGREES, device=device),
        partial(independence_test, sets, **settings) if replicates else lambda: None,
    ]
    assessed, measured, plug_in, independence = on_threads(lambda job: job(), jobs)

    selection = Selection.of(assessed, comparison.criterion, LEVEL)
    if replicates and (failed := selection.table.failed_replicates.sum()):
        warn(f"{failed:,} bootstrap refits failed. They count as extreme, which raises p-values.")
    return Analysis(sets, measured, independence, selection, plug_in, replicates, seed)
