"""`analyze`: the whole analysis of two or more columns."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from jaxcop.data.competing_risks import describe_competing_risks
from jaxcop.data.sets import Data
from jaxcop.engine.run import Run
from jaxcop.errors import warn
from jaxcop.fitting.constancy import warn_of_moving_margins
from jaxcop.hypotheses.censored import warn_of_related_limits
from jaxcop.hypotheses.independence import independence_test
from jaxcop.measuring.degree_path import degree_path
from jaxcop.measuring.dependence import dependence
from jaxcop.report.design import OwnScale, Request
from jaxcop.report.findings import LEVEL, Findings
from jaxcop.report.many_columns import TableFindings, measure_table
from jaxcop.report.pair import PairFindings
from jaxcop.report.record import read_record
from jaxcop.runtime.devices import Device
from jaxcop.runtime.files import write_atomically
from jaxcop.runtime.threads import on_threads
from jaxcop.selection.comparison import Assessed, Comparison, compare
from jaxcop.selection.result import Selection

PLUG_IN_DEGREES = (5, 10, 15, 20)


class _Page(Findings):
    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return a self-contained page, with pictures.

        path: If this is given, the page is written there too.
        """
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
    weights: Any = None,
    censored: Any = None,
    events: Any = None,
    covariates: Any = None,
    serial: bool | None = None,
    changes: str | None = None,
    method: str | None = None,
    margins: Any = None,
    return_period: float | None = None,
    interarrival: float = 1.0,
    replicates: int = 250,
    seed: int = 0,
    device: Device = None,
) -> Analysis | TableAnalysis:
    """Measure the dependence of the columns, compare families, and say what was found.

    data: The rows have shape (n, d). A frame may have dates, as its index or as a column, which put
        the rows in order.
    families: This is a list as for `select`, or "all" or "flexible". The default is the papers'
        six, Gaussian and Student.
    weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row. With
        weights there are intervals, but no tests.
    censored: Flags of the data's shape mark each value as censored on the right (True or 1), on the
        left (-1), or observed (0).
    events: A status of the data's shape may be given instead. It is 1 where the event was seen, and
        0 where the value is censored.
    covariates: The dependence follows these. They are an array or a frame, with a row for each of
        the data's.
    serial: If true, the rows are a stationary series in their own order, and the results allow for
        that. By default it is on if there are dates and the rows depend on each other.
    changes: With "log" or "difference", it analyses the changes from each row to the next.
    method: This names the method of estimation, as for `fit`.
    margins: These are fitted too, as by `Fit.joint`, and join the leading copula. "auto" chooses
        them.
    return_period: The events that all columns exceed once in this period are found, with a band and
        the likeliest of them. By default it takes the margins "auto".
    interarrival: This is the mean time between two rows, in the unit of that period.
    replicates: So many bootstrap replicates give the p-values and intervals. With 0 they are left
        out.
    seed: The same seed gives the same result.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
    """
    comparison = Comparison(
        families="usual" if families is None else families,
        method=method,
        # No replicate can copy weights, so with them there are intervals but no tests.
        replicates=replicates if weights is None else 0,
        level=LEVEL,
    )
    request = Request("auto" if margins is None else margins, return_period, interarrival)
    beside = {"weights": weights, "censored": censored, "events": events, "covariates": covariates}
    whole, timing = read_record(data, serial, changes, method, **beside)
    sets, run = replace(whole, covariates=None, design=None), Run(seed, device)
    if replicates:
        warn_of_related_limits(sets)
    settings: dict[str, Any] = {"replicates": replicates, "seed": seed, "device": device}
    jobs: list[Callable[[], Any]] = [
        partial(compare, sets, comparison, run),
        partial(_varying, whole, comparison, run),
    ]
    if sets.dim > 2:
        jobs.append(partial(measure_table, sets, replicates, run))
    else:
        jobs += [
            partial(dependence, sets, **settings),
            partial(independence_test, sets, **settings) if comparison.replicates else lambda: None,
            partial(degree_path, sets, PLUG_IN_DEGREES, device=device),
        ]
    assessed, varying, *measured = on_threads(lambda job: job(), jobs)
    shared = sets, (selection := _ranked(assessed, comparison)), replicates, seed
    extras: dict[str, Any] = {"timing": timing, "varying": varying}
    if margins is not None or return_period is not None:
        if selection.best is None or timing.wandering or describe_competing_risks(sets):
            warn(
                "There are no margins and no design event, since no fit of these rows "
                "can be trusted."
            )
        else:
            extras["own_scale"] = OwnScale.of(selection.best, request, replicates, seed)
    if sets.dim == 2:
        return Analysis(*shared, *measured, **extras)
    (pairs, intervals), is_tied = measured[0], bool(assessed[0].estimates.ties.heavy[0])
    return TableAnalysis(*shared, pairs, is_tied, intervals, **extras)


def _varying(data: Data, comparison: Comparison, run: Run) -> Any:
    """The best fit with covariates, if there are any."""
    if not data.coefficients:
        return None
    warn_of_moving_margins(data)
    untested = replace(comparison, replicates=0)
    return _ranked(compare(data, untested, run), untested).best


def _ranked(assessed: list[Assessed], comparison: Comparison) -> Selection:
    selection = Selection.of(assessed, comparison.criterion, LEVEL)
    if comparison.replicates and (failed := selection.table.failed_replicates.sum()):
        warn(f"{failed:,} bootstrap refits failed. They count as extreme, which raises p-values.")
    return selection
