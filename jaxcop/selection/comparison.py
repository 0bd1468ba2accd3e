"""Fit many families to the same data, and test each if asked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families import CLASSIC_FAMILIES, Bezier, find_family
from jaxcop.copulas.family import Family
from jaxcop.copulas.parametric import Kind
from jaxcop.data.sets import Data
from jaxcop.engine.passes import needs_intervals, sample_taus, ties_in
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, check_choice, check_level
from jaxcop.estimation.estimator import METHODS, Estimator, family_of
from jaxcop.fitting.fitted import Fitted
from jaxcop.hypotheses.bootstrap import GofTest, Tested, run_test
from jaxcop.hypotheses.statistics import BY_ROSENBLATT, STATISTICS
from jaxcop.numerics.arrays import Flags, Floats
from jaxcop.resampling.rows import check_replicates
from jaxcop.runtime.progress import progress_bar
from jaxcop.runtime.threads import on_threads

CRITERIA = ("aic", "bic", "kendall_distance")
# Enough for both tails and the middle, and few enough to compete by AIC.
_BEZIER_DEGREE = 5


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The settings of `select`."""

    families: Sequence[Any] | None = None
    method: str | None = None  # by default `mpl`, or `interval` where the data need it
    criterion: str = "aic"
    rotations: bool = True
    replicates: int = 0
    statistic: str | None = None
    level: float = 0.05

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        check_choice("method", "mpl" if self.method is None else self.method, METHODS)
        check_choice("statistic", self.statistic or STATISTICS[0], (*STATISTICS, BY_ROSENBLATT))
        check_level(self.level)
        if self.families is not None and not len(self.families):
            raise InputError("families is empty. Name at least one, or leave it out to try all.")


class Assessed(NamedTuple):
    """One candidate's fits to all the data sets."""

    estimates: Fitted
    stderr: Floats
    tested: Tested | None
    suits: Flags  # the data sets for whose sign of tau it is a candidate


def compare(data: Data, comparison: Comparison, run: Run) -> list[Assessed]:
    check_replicates(comparison.replicates, 0, len(data))
    candidates = _candidates(data, comparison, run)

    def assess(estimator: Estimator) -> Assessed:
        estimates, tested = Fitted.of(data, estimator, run), None
        family, suits, estimator = (
            estimates.recipe.family,
            candidates[estimator],
            estimates.estimator,
        )
        # These are kept once computed. Here that happens on every core.
        _ = estimates.measures, estimates.loglik, estimates.kendall_distance
        # A bootstrap of many parameters would take longer than the rest of the table.
        is_slow = estimator.degree or (
            estimates.params.shape[1] > 3 and not estimates.has_stderr_formula
        )
        errors = estimates.params * np.nan if is_slow else estimates.stderr
        if comparison.replicates:
            # K hardly depends on the degrees of freedom, so a test need not refit them.
            by_tau = family.kind is Kind.ELLIPTICAL and len(family.parameters) == 2
            refit = (
                estimator
                if estimator.method == "interval" or by_tau
                else _cheapest_refit(estimator)
            )
            # Without a likelihood no test can allow for heavy ties, and the p-value is left out.
            can_test = estimates.recipe.family.has_likelihood or not estimates.needs_intervals.any()
            test = GofTest(
                refit,
                statistic=comparison.statistic,
                replicates=comparison.replicates if can_test else 0,
            )
            tested = run_test(
                estimates if refit == estimator else Fitted.of(data, refit, run),
                test,
                by_tau=by_tau,
            )
        return Assessed(estimates, errors, tested, suits)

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


def _candidates(data: Data, comparison: Comparison, run: Run) -> dict[Estimator, Flags]:
    """Each estimator, and the data sets that it suits."""
    families = comparison.families
    if families is None:
        families = usable_in(data.dim, CLASSIC_FAMILIES)
    tau, margins = sample_taus(data, run), "uniform" if data.uniform else "ranks"
    wanted = comparison.method or (
        "interval" if data.dim == 2 and needs_intervals(data, ties_in(data, run)).any() else "mpl"
    )
    # Within a standard error of independence, the sign of tau rules out no rotation.
    doubt = 2 / (3 * np.sqrt(np.maximum(data.counts, 1)))
    positive, negative, always = ~(tau < -doubt), tau < doubt, np.ones(len(data), bool)
    candidates: dict[Estimator, Flags] = {}
    for entry in [families] if isinstance(families, str) else families:
        if isinstance(entry, Estimator):
            if entry.margins != margins:
                raise InputError(f"Give select the same margins as {entry!r}.")
            candidates[entry] = always
            continue
        if isinstance(entry, Copula):
            candidates[Estimator(entry, wanted, margins=margins)] = always
            continue
        cls, named = find_family(entry)
        family, degree = Family(cls, data.dim), _BEZIER_DEGREE if cls is Bezier else None
        suits = {0: positive, 180: positive, 90: negative, 270: negative}
        if named or not comparison.rotations or family.holds_its_rotations:
            suits = {named: always}
        elif data.dim > 2:
            suits = {0: always, 180: always}
        elif family.may_have_negative_tau:
            suits[0] = always
        method = _nearest_method(family, wanted)
        for rotation, members in suits.items():
            if members.any():
                candidates[
                    Estimator(cls, method, degree=degree, rotation=rotation, margins=margins)
                ] = members
    return candidates


def usable_in(dim: int, families: Sequence[Any]) -> list[Any]:
    """Beyond two dimensions, those that are known to be copulas there."""
    return [cls for cls in families if dim == 2 or not Family(cls).needs_series]


def _nearest_method(family: Family, method: str) -> str:
    """The method, or the nearest that the family allows. The table's `method` column shows it."""
    if family.kind is Kind.ELLIPTICAL and (family.dim > 2 or len(family.parameters) > 1):
        is_matching = method in ("itau", "irho", "moments")
        return "itau" if is_matching else method if family.dim == 2 else "mpl"
    if method in ("itau", "irho", "moments"):
        if family.dim > 2:
            return "itau" if len(family.cls.parameters) < 2 else "cvm"
        if family.cls is Bezier:
            return "cvm"
        return "moments" if len(family.parameters) > 1 else method
    return "cvm" if method in ("mpl", "interval") and not family.has_likelihood else method


def _cheapest_refit(estimator: Estimator) -> Estimator:
    return Estimator(
        estimator.family,
        _nearest_method(family_of(estimator), "itau"),
        degree=estimator.degree,
        bounds=estimator.bounds,
        rotation=estimator.rotation,
        margins=estimator.margins,
        dim=estimator.dim,
        tree=estimator.tree,
    )
