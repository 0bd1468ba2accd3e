"""The result of `fit`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxcop.batch.blocks import MEASURES, sample_taus
from jaxcop.batch.data import Data
from jaxcop.batch.fits import Estimates
from jaxcop.copulas.copula import Copula
from jaxcop.errors import InputError, check_level, warn
from jaxcop.estimation.estimator import Estimator
from jaxcop.estimation.status import EXPLANATIONS, Status
from jaxcop.numerics.arrays import Floats
from jaxcop.results.display import Summary, number
from jaxcop.results.joint import JointModel

# A plain number for one data set, and an array in the batch's shape for many.
Shaped = Any


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summary):
    """One fit, or a batch of them. What the fit itself did not need is computed on first use."""

    _estimates: Estimates

    @property
    def estimator(self) -> Estimator:
        return self._estimates.estimator

    @property
    def params(self) -> Floats:
        """Of shape (..., p); for a Bezier copula, all m + 1 control points."""
        return self._data.shaped(self._estimates.params)

    @property
    def copula(self) -> Copula:
        return self._estimates.recipe.copula(self.params)

    @property
    def objective(self) -> Shaped:
        """What the method minimised; for `mpl`, minus the mean log density."""
        return self._data.shaped(self._estimates.objective)

    @property
    def status(self) -> Shaped:
        codes = self._estimates.status
        return self._data.shaped(codes) if self._data.batch_shape else Status(codes[0])

    @property
    def converged(self) -> Shaped:
        return self._data.shaped(self._estimates.succeeded)

    @property
    def at_bound(self) -> Shaped:
        return self._data.shaped(self._estimates.status == Status.AT_BOUND)

    @property
    def failures(self) -> int:
        return int((~self._estimates.succeeded).sum())

    @property
    def n(self) -> Shaped:
        """The rows that were used."""
        return self._data.shaped(self._data.counts)

    @property
    def tau(self) -> Shaped:
        return self._data.shaped(self._estimates.measures[:, 0])

    @property
    def lambda_lower(self) -> Shaped:
        return self._data.shaped(self._estimates.measures[:, 1])

    @property
    def lambda_upper(self) -> Shaped:
        return self._data.shaped(self._estimates.measures[:, 2])

    @property
    def loglik(self) -> Shaped:
        """The pseudo-log-likelihood; NaN for a family with a singular part."""
        return self._data.shaped(self._estimates.loglik)

    @property
    def aic(self) -> Shaped:
        return self._data.shaped(self._estimates.aic)

    @property
    def bic(self) -> Shaped:
        return self._data.shaped(self._estimates.bic)

    @property
    def kendall_distance(self) -> Shaped:
        """The integral of (K_n - K)^2 dK_n; for a rotation, on the reflected data."""
        return self._data.shaped(self._estimates.kendall_distance)

    @property
    def stderr(self) -> Floats:
        """Rank-corrected for `mpl`, `itau` and `irho`; else from 200 bootstrap replicates."""
        return self._data.shaped(self._estimates.stderr)

    def intervals(
        self, level: float = 0.95, replicates: int = 1000, seed: int = 0
    ) -> dict[str, Floats]:
        """(low, high) for each parameter, tau and both tails.

        From the standard error where one parameter has a formula for it; else by bootstrap.
        """
        check_level(level)
        ends = self._estimates.intervals(level, replicates, seed)
        names = [*self.estimator.parameter_names, *MEASURES]
        return {name: self._data.shaped(ends[:, k]) for k, name in enumerate(names)}

    def joint(self, margins: Any = "empirical") -> JointModel:
        """The model on the data's own scale, for probabilities, return periods and samples.

        margins: "empirical", "uniform", a scipy.stats distribution, or a pair of these.
        A distribution that is not frozen is fitted to its column.
        """
        self._data.require_single("A joint model")
        if not self.converged:
            raise InputError(f"This fit failed, so it gives no model. {self.message}")
        weights = None if self._data.weights is None else self._data.weights[0]
        return JointModel.from_data(self.copula, margins, self._data.rows, weights)

    @cached_property
    def message(self) -> str:
        """How the fit ended, and what to try if that was badly."""
        if self._data.batch_shape:
            found = zip(*np.unique(self._estimates.status, return_counts=True), strict=True)
            total = len(self._data)
            return " ".join(
                f"{count:,} of {total:,}: {EXPLANATIONS[Status(code)]}" for code, count in found
            )
        return EXPLANATIONS[self.status] + (self._advice() if self.at_bound else "")

    def __getitem__(self, index: Any) -> "Fit":
        """One member of a batch."""
        flat = np.arange(len(self._data)).reshape(self._data.batch_shape)[index]
        if np.ndim(flat):
            raise InputError(f"Index one member of the batch of shape {self._data.batch_shape}.")
        return Fit(self._estimates.member(int(flat)))

    @property
    def _data(self) -> Data:
        return self._estimates.data

    def _advice(self) -> str:
        estimator = self.estimator
        if estimator.bounds is not None:
            return " Widen the bounds to let it move."
        if len(estimator.parameter_names) > 1:
            return " A family with fewer parameters may fit as well."
        tau = sample_taus(self._data, self._estimates.run)[0]
        sign = -1 if estimator.rotation in (90, 270) else 1
        low, high = sorted(sign * end + 0.0 for end in self._estimates.recipe.family.tau_reach)
        other = f"a rotation by {90 if sign > 0 else 0} degrees, or " if sign * tau < 0 else ""
        return (
            f" Sample tau is {tau:.4f}, and {estimator.model_name} reaches {low:.4g} to "
            f"{high:.4g}. Try {other}the Frank family, which reaches every tau."
        )

    def _summary(self) -> tuple[str, dict[str, str]]:
        title = f"{self.estimator.model_name} copula fitted by {self.estimator.method}"
        if self._data.batch_shape:
            return title, {"batch": str(self._data.batch_shape), "status": self.message}
        if self.estimator.degree is not None:
            lines = {"alpha": number(self.params)}
        else:
            errors = self.stderr if self._estimates.has_stderr_formula else self.params * np.nan
            lines = {
                name: number(value)
                + ("" if np.isnan(error) else f" (standard error {number(error)})")
                for name, value, error in zip(
                    self.estimator.parameter_names, self.params, errors, strict=True
                )
            }
        lines |= {name: number(getattr(self, name)) for name in (*MEASURES, "loglik", "aic")}
        return f"{title} to {self.n:,} rows", lines | {"status": self.message}


def estimates_of(fit: Fit) -> Estimates:
    """A fit's arrays and data, for the parts of jaxcop that save or draw it."""
    return fit._estimates


def warn_of_trouble(fit: Fit) -> None:
    if fit.failures or fit.at_bound is True:
        warn(f"{fit.estimator.model_name} by {fit.estimator.method}: {fit.message}")
