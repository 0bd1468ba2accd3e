"""Why one fit ended as it did, and what to try."""

import numpy as np

from jaxcop.copulas.inversion import tau_reach
from jaxcop.engine.passes import measure_all, sample_taus
from jaxcop.errors import in_words
from jaxcop.estimation.status import EXPLANATIONS, Status
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.printing import AS_GOOD_AS_NORMAL

# What is left of a distance that has been matched, or of a parameter's way to its bound.
_ROUNDING = 1e-12


def explain(fitted: Fitted) -> str:
    status = Status(fitted.status[0])
    if status == Status.AT_BOUND:
        return f"{EXPLANATIONS[status]} {_on_bound(fitted)}"
    is_matrix = fitted.recipe.family.hints.has_correlations and fitted.data.dim > 2
    if status in (Status.DIVERGED, Status.NOT_CONVERGED) and is_matrix:
        return _on_singular_matrix(fitted) or EXPLANATIONS[status]
    if status == Status.BAD_DATA and is_matrix and fitted.data.has_gaps:
        return _on_shared_rows(fitted)
    return EXPLANATIONS[status]


def _on_shared_rows(fitted: Fitted) -> str:
    present = 1 - np.isnan(fitted.data.rows)
    shared = present.T @ present
    first, second = (fitted.data.names[k] for k in np.unravel_index(shared.argmin(), shared.shape))
    return (
        f"{first} and {second} have only {shared.min()} rows in common, which cannot give their "
        "correlation. Leave one of the two out."
    )


def _on_singular_matrix(fitted: Fitted) -> str | None:
    rows, dim = int(fitted.data.counts[0]), fitted.data.dim
    if twins := fitted.data.twins():
        return f"The fit has no optimum, since {twins[0]}. Leave one of the two out."
    if fitted.is_composite and fitted.status[0] == Status.DIVERGED:
        return (
            "A correlation has no optimum short of 1 or -1, as when a pair's table has an empty "
            "corner. Merge rare levels, or leave a column out."
        )
    if fitted.estimator.method != "mpl" or rows > 2 * dim:
        return None
    return (
        f"{rows} rows are too few for the correlations of {dim} columns: the likelihood grows "
        "without end as their matrix becomes singular. Use method='itau', which works with few "
        "rows, or choose fewer columns."
    )


def _on_bound(fitted: Fitted) -> str:
    estimator, family, params = fitted.estimator, fitted.recipe.family, fitted.params[0]
    if estimator.bounds is not None and np.isclose(params[:, None], estimator.bounds).any():
        return "Widen the bounds to let it move."
    has_normal_tails = fitted.parameter_names[-1] == "df" and params[-1] > AS_GOOD_AS_NORMAL
    if fitted.data.coefficients and not has_normal_tails:
        if not fitted.recipe.regression.tau_link:
            return (
                "For some covariates a parameter is at an end of its range, so a coefficient has "
                "no finite value and no error. Let fewer parameters vary, with varying=."
            )
        return (
            "For some covariates tau is at an end of the family's range, so a coefficient has no "
            "finite value and no error. Try the Frank family, which reaches every tau."
        )
    if family.hints.edges is not None or family.wider:
        box = fitted.recipe.search.box
        z, names = box.coordinates(params), np.array(list(family.searched))[family.free_axes]
        held = names[(z <= box.limits[0] + 1e-9) | (z >= box.limits[1] - 1e-9)].tolist() or [
            "a parameter"
        ]
        return f"That is so for {in_words(held, 'and')}, where a simpler model fits as well."
    if family.hints.has_one_for_each_pair:
        return _on_nests(fitted)
    if family.hints.has_correlations:
        return _on_elliptical(fitted)
    if family.traits.is_curve:
        return "A frailty's tau lies between 0 and about 0.96. For a negative one, rotate it."
    if len(params) > 1:
        sign = -1 if estimator.rotation in (90, 270) else 1
        if estimator.dim == 2 and sign * sample_taus(fitted.data, fitted.run)[0] < 0:
            return "The sample's tau has the other sign. Try a rotation by 90 degrees, or Frank."
        return "A family with fewer parameters may fit as well."
    if estimator.dim > 2:
        return f"In {estimator.dim} dimensions that range is narrower. Try the Gaussian family."
    tau = sample_taus(fitted.data, fitted.run)[0]
    low, high = tau_reach(
        estimator.family, lambda thetas: measure_all(fitted.recipe, thetas, fitted.run)[:, 0]
    )
    sign = -1 if estimator.rotation in (90, 270) else 1
    other = f"a rotation by {90 if sign > 0 else 0} degrees, or " if sign * tau < 0 else ""
    return (
        f"Sample tau is {tau:.4f}, and {estimator.model_name} reaches {low:.4g} to "
        f"{high:.4g}. Try {other}the Frank family, which reaches every tau."
    )


def _on_nests(fitted: Fitted) -> str:
    family, thetas = fitted.recipe.family, fitted.params[0]
    low, high = fitted.recipe.search.ranges[0].search_ends
    if thetas[0] <= low + _ROUNDING:
        return (
            "The outermost nest is at independence: the tau between its parts is zero or "
            "negative, and nests hold only positive dependence. Negate the columns that move "
            "against the others, or try the Gaussian family."
        )
    if thetas.max() >= high - _ROUNDING:
        return f"A nest is more dependent than {family.name} can be. Try another family."
    return "A nest that is no stronger than its parent can be left out of the tree."


def _on_elliptical(fitted: Fitted) -> str:
    if fitted.estimator.method == "itau" and fitted.objective[0] > _ROUNDING:
        return "The taus give no valid matrix, so a nearby one was taken."
    least = fitted.recipe.search.ranges[-1].low
    if fitted.is_composite and not (
        len(fitted.recipe.family.pair.free_axes) > 1
        and not least < fitted.params[0, -1] <= AS_GOOD_AS_NORMAL
    ):
        return "The pairs' correlations give no valid matrix, so a nearby one was taken."
    if len(fitted.recipe.family.pair.free_axes) == 1 and fitted.data.dim > 2:
        return "The correlations that are free can only just make a valid matrix."
    if (freedom := fitted.params[0, -1]) > AS_GOOD_AS_NORMAL:
        return "The degrees of freedom have no limit: the Gaussian copula fits as well."
    return (
        f"The degrees of freedom are at their least, {freedom:g}: the columns' extremes, high "
        "with low ones too, coincide more often than any Student copula allows. A common "
        "scale that varies between the rows can cause that."
    )
