"""`GofTest`: which family is tested, by which statistic, and how."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from jaxcop.errors import InputError, check_choice, check_level
from jaxcop.estimation.estimator import (
    Estimator,
    FamilyLike,
    as_estimator,
    awaits_columns,
    family_of,
)
from jaxcop.estimation.methods import METHODS
from jaxcop.hypotheses.statistics import GRIDS, STATISTICS, compared_by
from jaxcop.resampling.rows import check_replicates


@dataclass(frozen=True, init=False)
class GofTest:
    """The settings of a test of fit. In a study it gives a rejection rate.

    family: This is a name such as "gumbel-180", a class or an `Estimator`. A copula stands for all
        those of its shape and rotation.
    method: This names the method of estimation, as for `fit`.
    statistic: This is "kendall-cvm", "kendall-ks", "copula-cvm", "copula-ks", "rosenblatt-cvm",
        "rosenblatt-cvm-c" or "rosenblatt-ad". The default is the first, unless K is unknown or
        cannot tell the family from others. It may also be a JAX function of the pseudo-observations
        and the fitted copula, which returns a number that is large when the fit is bad.
    grid: The Kendall statistics have "n" or "n+1" cells.
    replicates: This is the number of bootstrap replicates.
    level: The test rejects if its p-value is below this.
    bootstrap: With "full", each data set has replicates of its own. With "shared", all read one
        table of the null distribution, which needs one free parameter and untied data.
    options: Any further keywords are those of `Estimator`.
    """

    estimator: Estimator
    statistic: str | Callable[..., Any]
    grid: str
    replicates: int
    level: float
    bootstrap: str
    _is_default: bool = field(repr=False, compare=False)

    def __init__(
        self,
        family: FamilyLike | Estimator,
        method: str | None = None,
        *,
        statistic: str | Callable[..., Any] | None = None,
        grid: str = "n",
        replicates: int = 200,
        level: float = 0.05,
        bootstrap: str = "full",
        **options: Any,
    ) -> None:
        check_choice("grid", grid, GRIDS)
        check_replicates(replicates, 0)
        check_level(level)
        check_choice("bootstrap", bootstrap, ("full", "shared"))
        estimator = as_estimator(family, method, options)
        self.__dict__.update(estimator=estimator, grid=grid, replicates=replicates, level=level)
        self.__dict__.update(
            statistic=_statistic(estimator, statistic),
            _is_default=not statistic,
            bootstrap=bootstrap,
        )

    def _of(self, estimator: Estimator, default: str | None) -> "GofTest":
        statistic = default if self._is_default else self.statistic
        return GofTest(
            estimator,
            statistic=statistic,
            grid=self.grid,
            replicates=self.replicates,
            level=self.level,
            bootstrap=self.bootstrap,
        )


def retargeted(test: GofTest, estimator: Estimator, default: str | None = None) -> GofTest:
    """The same test of another estimator, with this statistic if it names none."""
    return test._of(estimator, default)


def _statistic(estimator: Estimator, named: Any) -> Any:
    if callable(named):
        return named
    check_choice("statistic", "copula-cvm" if named is None else named, STATISTICS)
    if awaits_columns(estimator):
        return named or "copula-cvm"
    traits = family_of(estimator).traits
    is_by_pairs = METHODS[estimator.method].is_by_pairs and estimator.dim > 2
    if is_by_pairs and compared_by(named) != "rosenblatt":
        return named or "kendall-cvm"
    is_known = {
        "kendall": traits.has_kendall_function,
        "rosenblatt": traits.has_conditionals or traits.conditions_by_weights,
        # A cdf that comes from a fixed sample is rough, but alike for the data and the replicates.
        "copula": traits.has_cdf or not traits.has_conditionals,
    }
    possible = [name for name in STATISTICS if is_known[compared_by(name)]]
    if named is None:
        return traits.usual_statistic if traits.usual_statistic in possible else possible[0]
    if named in possible:
        return named
    raise InputError(
        f"{named} cannot test {estimator.model_name} in {estimator.dim} dimensions, where it has "
        f"no closed form. Use {possible[0]}, which is the default there."
    )
