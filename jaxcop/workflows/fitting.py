"""`fit`, and its result."""

from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import Archimedean, Copula
from jaxcop.copulas.inversion import tau_reach
from jaxcop.copulas.validation import inspect_generator
from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import InputError, check_choice
from jaxcop.estimation.box import Box
from jaxcop.estimation.estimator import Estimator
from jaxcop.estimation.objectives import Likelihood
from jaxcop.estimation.status import EXPLANATIONS, Status
from jaxcop.inference.standard_errors import METHODS_WITH_FORMULA, standard_errors
from jaxcop.inference.statistics import kendall_distance
from jaxcop.workflows.blocks import MEASURES, Block, measure, measure_all, over_data
from jaxcop.workflows.data import Data, Floats, check_level, prepare, warn
from jaxcop.workflows.display import Summary, number
from jaxcop.workflows.joint import JointModel
from jaxcop.workflows.resampling import bootstrap, percentile_intervals

_STDERR_REPLICATES = 200


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Summary):
    """One fit, or a batch of them. What the fit itself did not need is computed on first use."""

    estimator: Estimator
    _data: Data
    _params: Floats
    _objective: Floats
    _status: Any
    _device: Any = field(default=None)

    @property
    def params(self) -> Floats:
        """Of shape (..., p); for a Bezier copula, all m + 1 control points."""
        return self._data.shaped(self._params)

    @property
    def copula(self) -> Copula:
        return self.estimator._copula(self.params)

    @property
    def objective(self) -> Any:
        """What the method minimised; for `mpl`, minus the mean log density."""
        return self._data.shaped(self._objective)

    @property
    def status(self) -> Any:
        return (
            self._data.shaped(self._status) if self._data.batch_shape else Status(self._status[0])
        )

    @property
    def converged(self) -> Any:
        return self._data.shaped(self._status <= Status.AT_BOUND)

    @property
    def at_bound(self) -> Any:
        return self._data.shaped(self._status == Status.AT_BOUND)

    @property
    def failures(self) -> int:
        return int((self._status > Status.AT_BOUND).sum())

    @property
    def n(self) -> Any:
        """The rows that were used."""
        return self._data.shaped(self._data.counts)

    @property
    def tau(self) -> Any:
        return self._data.shaped(self._measures[:, 0])

    @property
    def lambda_lower(self) -> Any:
        return self._data.shaped(self._measures[:, 1])

    @property
    def lambda_upper(self) -> Any:
        return self._data.shaped(self._measures[:, 2])

    @cached_property
    def loglik(self) -> Any:
        """The pseudo-log-likelihood; NaN for a family with a singular part."""
        family = self.estimator.family
        if self.estimator.method == "mpl":
            mean = -self._objective
        elif family.parameters and inspect_generator(family).singular:
            mean = np.full(len(self._data), np.nan)
        else:
            mean = self._at_estimate(_mean_log_density, family, counts=False)
        return self._data.shaped(np.where(np.isnan(self._objective), np.nan, mean * self._sizes))

    @property
    def aic(self) -> Any:
        return 2 * self._free_parameters - 2 * self.loglik

    @property
    def bic(self) -> Any:
        penalty = self._data.shaped(np.log(np.maximum(self._sizes, 1)))
        return penalty * self._free_parameters - 2 * self.loglik

    @cached_property
    def kendall_distance(self) -> Any:
        """The integral of (K_n - K)^2 dK_n; for a rotation, on the reflected data."""
        values = self._at_estimate(kendall_distance, self.estimator.family, counts=True)
        return self._data.shaped(np.where(np.isnan(self._objective), np.nan, values))

    @cached_property
    def stderr(self) -> Floats:
        """Rank-corrected for `mpl`, `itau` and `irho`; else from 200 bootstrap replicates."""
        estimator, size = self.estimator, self._params.shape[1]
        if not size:
            return self.params
        if self._has_formula:
            box = Box(estimator.family, tuple(estimator.family.parameters.values()))
            errors = self._at_estimate(
                standard_errors, estimator.method, box, counts=estimator._needs_counts
            )
        else:
            draws = self._bootstrap(_STDERR_REPLICATES, seed=0)[..., :size]
            errors = np.ma.masked_invalid(draws).std(axis=1, ddof=1).filled(np.nan)
        return self._data.shaped(
            np.where((self._status <= Status.AT_BOUND)[:, None], errors, np.nan)
        )

    def intervals(
        self, level: float = 0.95, replicates: int = 1000, seed: int = 0
    ) -> dict[str, Floats]:
        """(low, high) for each parameter, tau and both tails.

        From the standard error where one parameter has a formula for it; else by bootstrap.
        """
        check_level(level)
        ranges = [allowed.search_ends for allowed in self.estimator._search.ranges]
        size = self._params.shape[1]
        if self._has_formula and size == 1:
            margin = NormalDist().inv_cdf((1 + level) / 2) * self.stderr.reshape(-1, 1)
            thetas = [np.clip(self._params + sign * margin, *ranges[0]) for sign in (-1, 1)]
            ends = np.sort(np.stack([np.hstack([t, self._measure(t)]) for t in thetas], -1))
        else:
            estimates = np.hstack([self._params, self._measures])
            ends = percentile_intervals(estimates, self._bootstrap(replicates, seed), level)
            limits = np.array([*(ranges or [(0, 1)] * size), (-1, 1), (0, 1), (0, 1)])
            ends = np.clip(ends, limits[:, :1], limits[:, 1:])
        ends[self._status > Status.AT_BOUND] = np.nan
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
            found = zip(*np.unique(self._status, return_counts=True), strict=True)
            total = len(self._status)
            return " ".join(
                f"{count:,} of {total:,}: {EXPLANATIONS[Status(code)]}" for code, count in found
            )
        return EXPLANATIONS[self.status] + (self._advice() if self.at_bound else "")

    def __getitem__(self, index: Any) -> "Fit":
        """One member of a batch."""
        flat = np.arange(len(self._data)).reshape(self._data.batch_shape)[index]
        if np.ndim(flat):
            raise InputError(f"Index one member of the batch of shape {self._data.batch_shape}.")
        fields = (array[flat : flat + 1] for array in (self._params, self._objective, self._status))
        return Fit(self.estimator, self._data.member(int(flat)), *fields, self._device)  # type: ignore[call-arg]

    def _advice(self) -> str:
        estimator = self.estimator
        if estimator.bounds is not None:
            return " Widen the bounds to let it move."
        if len(estimator.parameter_names) > 1:
            return " A family with fewer parameters may fit as well."
        tau = over_data(self._data, lambda block, _: block.sample_tau(), self._device)[0]
        sign = -1 if estimator.rotation in (90, 270) else 1
        low, high = sorted(sign * end + 0.0 for end in tau_reach(estimator.family))
        other = f"a rotation by {90 if sign > 0 else 0} degrees, or " if sign * tau < 0 else ""
        return (
            f" Sample tau is {tau:.4f}, and {estimator.model_name} reaches {low:.4g} to "
            f"{high:.4g}. Try {other}the Frank family, which reaches every tau."
        )

    @property
    def _has_formula(self) -> bool:
        return self.estimator.method in METHODS_WITH_FORMULA and self.estimator.degree is None

    @property
    def _free_parameters(self) -> int:
        return self._params.shape[1] - (0 if self.estimator.degree is None else 2)

    @property
    def _sizes(self) -> Any:
        counts, weights = self._data.counts, self._data.weights
        if weights is None:
            return counts
        used = np.where(np.arange(weights.shape[1]) < counts[:, None], weights, 0)
        with np.errstate(invalid="ignore"):
            used = used / used.max(axis=1, keepdims=True)
            return used.sum(axis=1) ** 2 / (used**2).sum(axis=1)

    @cached_property
    def _measures(self) -> Floats:
        return self._measure(self._params)

    def _measure(self, params: Floats) -> Floats:
        return measure_all(self.estimator, params, self._device)

    def _at_estimate(self, function: Any, *static: Any, counts: bool) -> Floats:
        def work(block: Block, members: Any) -> Array:
            ranks = block.ranks(self.estimator.rotation, counts)
            return block.lanes.map(
                function, ranks, self._params[members], static=static, workload="formulas"
            )

        return over_data(self._data, work, self._device)

    def _bootstrap(self, replicates: int, seed: int) -> Floats:
        def refit(block: Block) -> Floats:
            params, _, status = block.solve(self.estimator)
            values = np.hstack([params, measure(block.lanes, self.estimator, params)])
            return np.where((np.asarray(status) <= Status.AT_BOUND)[:, None], values, np.nan)

        draws = bootstrap(
            self._data, refit, self._params.shape[1] + 3, replicates, seed, self._device
        )
        attempted = draws[self._status <= Status.AT_BOUND, :, -1]
        if failed := np.isnan(attempted).sum():
            warn(
                f"{failed:,} of {attempted.size:,} bootstrap refits failed; "
                "the spread is that of the rest."
            )
        return draws

    def _summary(self) -> tuple[str, dict[str, str]]:
        title = f"{self.estimator.model_name} copula fitted by {self.estimator.method}"
        if self._data.batch_shape:
            return title, {"batch": str(self._data.batch_shape), "status": self.message}
        if self.estimator.degree is not None:
            lines = {"alpha": number(self.params)}
        else:
            errors = self.stderr if self._has_formula else self.params * np.nan
            lines = {
                name: number(value)
                + ("" if np.isnan(error) else f" (standard error {number(error)})")
                for name, value, error in zip(
                    self.estimator.parameter_names, self.params, errors, strict=True
                )
            }
        lines |= {name: number(getattr(self, name)) for name in (*MEASURES, "loglik", "aic")}
        return f"{title} to {self.n:,} rows", lines | {"status": self.message}


def fit(
    data: Any,
    family: str | type[Archimedean] | Estimator,
    method: str | None = None,
    *,
    weights: Any = None,
    chunk_size: int | None = None,
    device: Any = None,
    **options: Any,
) -> Fit:
    """Fit a copula to data of shape (n, 2), or to each of a batch (..., n, 2), on any scale.

    `options` are those of `Estimator`. A fit that fails or sits on a bound gives a warning.

    >>> import jaxcop
    >>> claims = jaxcop.load_dataset("loss-alae")
    >>> jaxcop.fit(claims, "gumbel", method="mpl").params.round(4)
    array([1.4417])
    """
    result = fit_quietly(
        prepare(data, weights), as_estimator(family, method, options), chunk_size, device
    )
    warn_of_trouble(result)
    return result


def fit_quietly(
    data: Data, estimator: Estimator, chunk_size: int | None = None, device: Any = None
) -> Fit:
    params, objective, status = over_data(
        data, lambda block, _: block.solve(estimator), device, chunk_size, "Fitting"
    )
    return Fit(estimator, data, params, objective, status, device)


def warn_of_trouble(result: Fit) -> None:
    if result.failures or (not result._data.batch_shape and result.at_bound):
        warn(f"{result.estimator.model_name} by {result.estimator.method}: {result.message}")


def as_estimator(family: Any, method: str | None, options: dict[str, Any]) -> Estimator:
    if not isinstance(family, Estimator):
        for name in options:
            check_choice("option", name, Estimator.__init__.__kwdefaults__ or {})
        return Estimator(family, method, **options)
    if method is not None or options:
        raise InputError("An Estimator already has its method and options; give no others.")
    return family


def _mean_log_density(family: type[Archimedean], ranks: Ranks, params: Array) -> Array:
    return -jnp.asarray(Likelihood.of(ranks).loss(family)(params))
