"""Fit many families to the same data, and test each if asked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.engine.passes import needs_intervals, ties_in
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, check_choice, check_level
from jaxcop.estimation.estimator import Estimator, with_options
from jaxcop.estimation.methods import METHODS, Method, method_for_cells, nearest_method
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.printing import has_only_a_curve
from jaxcop.hypotheses.bootstrap import Tested, run_test
from jaxcop.hypotheses.settings import GofTest
from jaxcop.hypotheses.statistics import BY_ROSENBLATT, STATISTICS
from jaxcop.numerics.arrays import Flags, Floats
from jaxcop.resampling.rows import check_replicates
from jaxcop.runtime.progress import progress_bar
from jaxcop.runtime.threads import on_threads
from jaxcop.selection.candidates import candidates_for
from jaxcop.selection.held_out import held_out_likelihoods

CRITERIA = ("aic", "bic", "kendall_distance", "cv")


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The settings of `select`."""

    families: Sequence[Any] | None = None
    method: str | None = None  # by default `mpl`, or the likelihood of cells if the data need it
    criterion: str = "aic"
    rotations: bool = True
    replicates: int = 0
    statistic: str | None = None
    level: float = 0.05

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        check_choice("method", "mpl" if self.method is None else self.method, METHODS)
        if not callable(self.statistic):
            check_choice("statistic", self.statistic or BY_ROSENBLATT, STATISTICS)
        check_level(self.level)
        if self.families is not None and not len(self.families):
            raise InputError("families is empty. Name at least one, or leave it out to try all.")


class Assessed(NamedTuple):
    """One candidate's fits to all the data sets."""

    estimates: Fitted
    stderr: Floats
    tested: Tested | None
    suits: Flags  # the data sets for whose sign of tau it is a candidate
    held_out: Floats | None = None  # each row's log likelihood, under a fit to other rows


def compare(data: Data, comparison: Comparison, run: Run) -> list[Assessed]:
    check_replicates(comparison.replicates, 0, len(data))
    method, scoring = methods_for(data, comparison, run)
    candidates = candidates_for(data, comparison.families, method, comparison.rotations, run)
    check_comparable(data, comparison, list(candidates))

    def assess(estimator: Estimator) -> Assessed:
        fitted = Fitted.of(data, estimator, run)
        # These are kept once computed. Here that happens on every core.
        _ = fitted.measures, fitted.aic, fitted.kendall_distance
        # A bootstrap of many parameters would take longer than the rest of the table.
        is_slow = fitted.params.shape[1] > 3 and not fitted.has_stderr_formula
        errors = fitted.params * np.nan if is_slow or has_only_a_curve(fitted) else fitted.stderr
        tested = _tested(fitted, comparison) if comparison.replicates else None
        rows = held_out_likelihoods(fitted, scoring) if comparison.criterion == "cv" else None
        return Assessed(fitted, errors, tested, candidates[estimator], rows)

    # A family's rotations share its programs. Taking each family once, and then each again,
    # keeps a thread from waiting while another compiles. The slowest families go first.
    order = sorted(candidates, key=lambda e: (e.rotation >= 180, -len(e.parameter_names)))
    # An accelerator has room for the blocks of only one family at a time.
    threads = None if run.lanes(run.route_for(data)).on_cpu else 1
    assessed = []
    with progress_bar("Comparing families", len(order)) as advance:
        for one in on_threads(assess, order, threads):
            assessed.append(one)
            advance(1)
    return assessed


def methods_for(data: Data, comparison: Comparison, run: Run) -> tuple[str, Method]:
    """The one that fits, and the one that scores held-out rows."""
    usual = comparison.method
    if usual is None or (comparison.criterion == "cv" and not METHODS[usual].is_likelihood):
        has_cells = needs_intervals(data, ties_in(data, run)).any()
        usual = method_for_cells(data.dim) if has_cells else "mpl"
    return comparison.method or usual, METHODS[usual]


def check_comparable(data: Data, comparison: Comparison, estimators: list[Estimator]) -> None:
    if data.coefficients and comparison.criterion == "kendall_distance":
        raise InputError(
            "With covariates each row has its own copula, so there is no Kendall distance. "
            "Rank by aic, bic or cv."
        )
    are_composite = {METHODS[estimator.method].is_by_pairs for estimator in estimators}
    if data.dim > 2 and len(are_composite) > 1 and comparison.criterion in ("aic", "bic"):
        raise InputError(
            "The pairwise likelihood is composite, and cannot be ranked beside a full one. Fit "
            "all by the same method, or give criterion='cv', which scores all alike."
        )


def _tested(fitted: Fitted, comparison: Comparison) -> Tested:
    family, estimator, data = fitted.recipe.family, fitted.estimator, fitted.data
    # K hardly depends on the degrees of freedom, so a test need not refit them.
    by_tau = (
        family.hints.has_correlations
        and family.dim == len(family.free_axes) == 2
        and not data.coefficients
    )
    needs_no_refits = (
        fitted.recipe.method.is_by_cells
        or data.serial
        or family.traits.is_costly
        or data.coefficients
    )
    if not (by_tau or needs_no_refits):
        estimator = with_options(estimator, nearest_method(family, "itau"), solver="newton")
    # Without a likelihood no test can allow for ties or time, and the p-value is left out.
    can_test = family.traits.has_density or not (fitted.needs_intervals.any() or data.serial)
    test = GofTest(
        estimator,
        statistic=comparison.statistic or (BY_ROSENBLATT if data.coefficients else None),
        replicates=comparison.replicates if can_test else 0,
    )
    refitted = fitted if estimator == fitted.estimator else Fitted.of(data, estimator, fitted.run)
    return run_test(refitted, test, by_tau=by_tau, may_stop=True)
