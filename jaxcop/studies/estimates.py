"""An `Estimator` or a `Selector` in a study."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families import find_family
from jaxcop.copulas.families.descriptions import identity_of
from jaxcop.copulas.family import Family
from jaxcop.engine.passes import rho_of_all
from jaxcop.errors import InputError
from jaxcop.estimation.estimator import (
    Estimator,
    check_has_covariates,
    check_has_edges,
    family_of,
    for_columns,
    optimiser_step,
    recipe_of,
    start_of,
)
from jaxcop.estimation.status import Status
from jaxcop.fitting.fitted import Fitted
from jaxcop.numerics.arrays import Floats, namespace
from jaxcop.numerics.revisions import lowered_text
from jaxcop.resampling.rows import percentile_intervals
from jaxcop.selection.selector import Selector, choices, names_of
from jaxcop.studies.entry import Entry, Outcome
from jaxcop.studies.quantities import reported_measures, reported_names, reported_parameters
from jaxcop.studies.samples import Samples, design_for
from jaxcop.studies.truths import Truth

# For each sample, if its errors have no formula.
_REPLICATES = 200
# The delta method moves the parameters by this share of their errors.
_NUDGE = 1e-3


@dataclass(frozen=True)
class EstimatorEntry(Entry):
    estimator: Estimator
    level: float | None
    # Where its quantities lie among all the estimates, tau, both tails and rho.
    columns: tuple[int, ...]

    @staticmethod
    def of(estimator: Estimator, label: str, truth: Truth, level: float | None) -> "EstimatorEntry":
        estimator, design = for_truth(estimator, truth), design_for(truth, estimator)
        check_has_covariates(estimator, len(design.names) if design else 0)
        check_has_edges(estimator)
        names, size = reported_names(estimator), len(estimator.parameter_names)
        columns = list(range(size)[reported_parameters(estimator)])
        if design is not None:
            names = recipe_of(estimator, len(design.names)).regression.names(design.names)
            columns = list(range(size := len(names)))
        measures = reported_measures(estimator)
        has_rho = "rho" in truth.targets and "rho" not in names and truth.dim == 2 and not design
        quantities = *names, *measures, *["rho"] * has_rho
        columns += [*range(size, size + len(measures)), *[size + 3] * has_rho]
        targets = truth.values_of(quantities, estimator)
        return EstimatorEntry(label, quantities, targets, estimator, level, tuple(columns))

    def run(self, samples: Samples) -> Outcome:
        estimator, columns = self.estimator, np.array(self.columns)
        if self.level is None and not (self._has_rho or design_for(samples.truth, estimator)):
            params, _, status = samples.solution(estimator)
            if not reported_measures(estimator):
                return Outcome(samples.lanes.nearby(params)[:, columns], status)
            measures = samples.block_for(estimator).measures(recipe_of(estimator), params)
            both = samples.lanes.nearby((params, measures))
            return Outcome(namespace(*both).hstack(both)[:, columns], status)
        fitted, lane_of = samples.fitted(estimator), samples.distinct[1]

        def everything(params: Floats) -> Floats:
            parts = (
                [params, replace(fitted, params=params).measures]
                if reported_measures(estimator)
                else [params]
            )
            if self._has_rho:
                parts.append(
                    rho_of_all(family_of(estimator), estimator.rotation, params, fitted.run)
                )
            return np.column_stack(parts)

        values = everything(fitted.params)
        errors = None if self.level is None else _errors(fitted, self.level, values, everything)
        return Outcome(
            values[lane_of][:, columns],
            fitted.status[lane_of],
            None if errors is None else errors[lane_of][:, columns],
        )

    def identity(self, n: int, dim: int) -> str:
        return identity_of_estimator(self.estimator)

    @property
    def _has_rho(self) -> bool:
        return self.quantities[-1] == "rho"


def _errors(
    fitted: Fitted, level: float, values: Floats, everything: Callable[[Floats], Floats]
) -> Floats:
    """Each value's standard error, and the ends of its interval."""
    params, size = fitted.params, fitted.params.shape[1]
    if fitted.free_parameters and not fitted.has_stderr_formula:
        refits = fitted.refits(_REPLICATES, fitted.run.seed)[..., :size].swapaxes(0, 1)
        if fitted.data.coefficients:
            draws = np.stack(list(map(everything, refits)), 1)
        else:
            draws = (
                everything(refits.reshape(-1, size))
                .reshape(_REPLICATES, *values.shape)
                .swapaxes(0, 1)
            )
        errors = np.ma.masked_invalid(draws).std(axis=1, ddof=1).filled(np.nan)
        return np.dstack([errors, percentile_intervals(values, draws, level)])
    has_one = fitted.free_parameters <= 1
    variances = np.zeros(values.shape)
    for move in [fitted.stderr] if has_one else np.moveaxis(fitted.covariance_root, -1, 0):
        # On a bound, one of the two sides is no copula.
        sides = [sign * (everything(params + sign * _NUDGE * move) - values) for sign in (1, -1)]
        variances += (np.ma.masked_invalid(sides).mean(0).filled(np.nan) / _NUDGE) ** 2
    errors = np.hstack([fitted.stderr, np.sqrt(variances[:, size:])])
    reach = fitted.critical_values(level)[:, None] * errors
    ends = np.dstack([values - reach, values + reach])
    if has_one and not (fitted.data.coefficients or fitted.recipe.family.hints.has_spikes):
        ends[:, : size + 3] = fitted.intervals(level, _REPLICATES, fitted.run.seed)
    return np.dstack([errors, ends])


@dataclass(frozen=True)
class SelectorEntry(Entry):
    selector: Selector
    is_slow = True

    @staticmethod
    def of(selector: Selector, label: str) -> "SelectorEntry":
        names = tuple(names_of(selector))
        return SelectorEntry(label, names, (np.nan,) * len(names), selector)

    def run(self, samples: Samples) -> Outcome:
        chosen = choices(self.selector, samples.data_for(None), samples.inner_run)
        return Outcome(chosen[samples.distinct[1]], np.full(len(samples.indices), Status.CONVERGED))

    def identity(self, n: int, dim: int) -> str:
        def of_family(family: Any) -> str:
            if isinstance(family, Estimator | Copula):
                given = family if isinstance(family, Estimator) else Estimator(family)
                return identity_of_estimator(given)
            cls, rotation = find_family(family)
            return f"{identity_of(Family(cls, dim))} {rotation}"

        selector = self.selector
        settings = f"select {selector.criterion} {selector.method} {selector.rotations}"
        return " ".join([settings, *map(of_family, selector.families)])


def for_truth(estimator: Estimator, truth: Truth) -> Estimator:
    if estimator.tree == "auto":
        raise InputError("In a study a tree is the same for all samples. Give it, not 'auto'.")
    return for_columns(estimator, truth.dim)


def identity_of_estimator(estimator: Estimator, test: str = "") -> str:
    settings = {name: value for name, value in estimator.options.items() if is_plain(value)}
    text = f"{identity_of(family_of(estimator))} {estimator.method} {settings}{test}"
    if (start := start_of(estimator)) is not None and estimator.tree is None:
        text += f" {start.tolist()}"
    if callable(estimator.cvm_weight):
        text += lowered_text(estimator.cvm_weight, np.zeros(3))
    if not isinstance(solver := estimator.solver, str):
        text += lowered_text(lambda z: optimiser_step(solver, z), np.zeros(3))
    return text


def is_plain(option: Any) -> bool:
    """False for a function, and for an optax optimiser."""
    return isinstance(option, dict) or not (callable(option) or hasattr(option, "update"))
