"""A fit in words: each parameter to the digits that its error allows."""

import itertools
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jaxcop.display.summary import fixed, number, significant, to_its_error
from jaxcop.empirical.ranks import pairs_of
from jaxcop.engine.blocks import MEASURES
from jaxcop.fitting.fitted import Fitted, ends_by_inverse
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope

# The level at which a copula with no tail dependence in the limit shows what it has instead.
_FINITE_TAIL = 0.01
# With more degrees of freedom than this, no sample tells a Student copula from a Gaussian one.
AS_GOOD_AS_NORMAL = 99
_MOST_LINES = 15


class Worded(NamedTuple):
    """One parameter. It has an error or a remark, or neither."""

    name: str
    value: str
    error: str = ""
    remark: str = ""

    @property
    def in_full(self) -> str:
        detail = f"standard error {self.error}" if self.error else self.remark
        return f"{self.value} ({detail})" if detail else self.value

    @property
    def in_short(self) -> str:
        return f"{self.value} ± {self.error}" if self.error else self.in_full


def worded(fitted: Fitted, errors: Floats, member: int = 0) -> list[Worded]:
    """The parameters of one fit. An error means nothing on a bound, and little for df."""
    family, params = fitted.recipe.family, fitted.params[member]
    ranges, reach = (
        family.parameters | family.searched,
        NormalDist().inv_cdf(0.975),
    )
    if fitted.estimator.bounds is not None:
        ranges = dict(zip(ranges, fitted.recipe.search.ranges, strict=True))
    found, coefficients = [], []
    if family.varying:
        model = fitted.recipe.regression
        coefficients = [k for axis in family.varying for k in range(model.size)[model.places[axis]]]
    for k, (name, value, error) in enumerate(
        zip(fitted.parameter_names, params, errors, strict=True)
    ):
        allowed = None if k in coefficients else ranges.get(name)
        text, spread = to_its_error(value, error)
        if allowed is not None and name in dict(family.fixed):
            found.append(Worded(name, f"{value:g}", remark="fixed"))
        elif allowed is None or np.isnan(value):
            found.append(Worded(name, text, spread.strip("-")))
        elif family.hints.scale_of(name) == "inverse":
            found.append(_by_its_inverse(name, value, reach * error, allowed.low))
        elif not allowed.search_ends[0] < value < allowed.search_ends[1]:
            is_low = value <= allowed.search_ends[0]
            end, is_open = (
                (allowed.low, allowed.open_low) if is_low else (allowed.high, allowed.open_high)
            )
            remark = "the open end of its range" if is_open else "on its bound"
            found.append(Worded(name, f"{'near ' * is_open}{end:.4g}", remark=remark))
        elif error > 100 * (1 + abs(value)):
            found.append(Worded(name, significant(value, 2), remark="not determined"))
        else:
            found.append(Worded(name, text, spread.strip("-")))
    return found


def _by_its_inverse(name: str, value: float, margin: float, least: float) -> Worded:
    text = "no limit" if value > AS_GOOD_AS_NORMAL else significant(value, 2)
    if not np.isfinite(margin):
        return Worded(name, text)
    low, high = ends_by_inverse(value, margin)
    low = significant(max(low, least), 2)
    ends = f"{low} to {significant(float(high), 2)}" if high < AS_GOOD_AS_NORMAL else f"above {low}"
    return Worded(name, text, remark=f"95%: {ends}")


def summary_of(fitted: Fitted, message: str) -> tuple[str, dict[str, str]]:
    estimator, data, family = fitted.estimator, fitted.data, fitted.recipe.family
    title = f"{estimator.model_name} copula fitted by {estimator.method}"
    if data.batch_shape:
        return title, {"batch": str(data.batch_shape), "status": message}
    if estimator.degree is not None and not data.coefficients:
        lines = {"alpha": number(fitted.params[0])}
    elif has_only_a_curve(fitted):
        lines = {"generator": f"{family.shape} atoms, set by {fitted.free_parameters} numbers"}
    elif fitted.recipe.is_by_its_edges:
        lines = {
            "trees": str(family.hints.edges.depth),
            "parameters": number(fitted.free_parameters),
        }
    else:
        errors = fitted.stderr[0] if fitted.has_stderr_formula else fitted.params[0] * np.nan
        lines = _parameter_lines(fitted, errors)
    mean = "mean " if any(family.pair_groups) or data.coefficients else ""
    if family.has_quick_measures:
        lines |= {
            mean + name: fixed(x, 3) for name, x in zip(MEASURES, fitted.measures[0], strict=True)
        }
    if has_only_a_curve(fitted) and estimator.degree is None and fitted.succeeded[0]:
        lines |= _tails_short_of_their_limit(fitted)
    composite = "composite " * fitted.is_composite
    lines |= {composite + name: fixed(getattr(fitted, name)[0], 1) for name in ("loglik", "aic")}
    if fitted.recipe.method.is_by_cells and (reasons := _why_cells(fitted)):
        lines["method"] = f"The {estimator.method} likelihood allows for {reasons}."
    if data.censored is not None:
        lines["censored"] = data.censored_shares
    if data.serial:
        lines["errors"] = "They allow for serial dependence."
    return f"{title} to {data.counts[0]:,} rows of {data.subject}", lines | {"status": message}


def edges_of(fitted: Fitted) -> Any:
    """A table of one vine's edges; None for any other fit."""
    if not fitted.recipe.is_by_its_edges or fitted.data.batch_shape:
        return None
    import pandas as pd

    structure, errors = (
        fitted.recipe.family.hints.edges,
        fitted.stderr[0] if fitted.has_stderr_formula else fitted.params[0] * np.nan,
    )
    parts = [one.in_short for one in worded(fitted, errors)]
    each = zip(structure.edges, structure.parts, structure.cuts, strict=True)
    rows = [
        (len(x.given) + 1, x.label(fitted.data.names), str(part), "; ".join(parts[cut]))
        for x, part, cut in each
    ]
    return pd.DataFrame(rows, columns=["tree", "edge", "family", "parameters"])


def _parameter_lines(fitted: Fitted, errors: Floats) -> dict[str, str]:
    """Of too many of a kind, such as correlations, only the least, the median and the largest."""
    labelled = list(zip(_labels(fitted), worded(fitted, errors), fitted.params[0], strict=True))
    lines = {}
    for stem, group in itertools.groupby(labelled, lambda x: x[1].name.rstrip("_0123456789")):
        own = list(group)
        if len(own) > _MOST_LINES and not fitted.data.coefficients:
            lines[f"{stem}s"] = (
                f"{len(own):,}, all in .params; the least, the median and the largest:"
            )
            own = [sorted(own, key=lambda x: x[2])[k] for k in (0, len(own) // 2, -1)]
        lines |= {label: one.in_full for label, one, _ in own}
    return lines


def has_only_a_curve(fitted: Fitted) -> bool:
    """Whether its parameters shape a generator together, and mean nothing one by one."""
    return fitted.recipe.family.traits.is_curve and not fitted.data.coefficients


def _tails_short_of_their_limit(fitted: Fitted) -> dict[str, str]:
    t = np.array([_FINITE_TAIL, 1 - _FINITE_TAIL])
    with float64_scope():
        pair = fitted.recipe.family.pair.member(fitted.params[0], fitted.recipe.rotation)
        low, high = np.asarray(pair.cdf(np.column_stack([t, t])))
    chances = low / t[0], (1 - 2 * t[1] + high) / t[0]
    return {
        name: f"0 in the limit, whatever the data; {chance:.2f} among the {side} {t[0]:.0%}"
        for name, side, chance in zip(MEASURES[1:], ("lowest", "highest"), chances, strict=True)
    }


def _labels(fitted: Fitted) -> list[str]:
    """The parameters' names, with the columns that they belong to."""
    family, names, labels = fitted.recipe.family, fitted.data.names, fitted.parameter_names
    if family.varying or family.wider or not any(family.pair_groups):
        return labels
    found = []
    for k, label in enumerate(labels):
        pairs = pairs_of(family.dim)[(family.pair_indices == k).any(1)]
        columns = f" ({', '.join(names[j] for j in np.unique(pairs))})"
        found.append(label + columns * (len(pairs) < len(family.pair_groups)))
    return found


def _why_cells(fitted: Fitted) -> str:
    data, reasons = fitted.data, []
    if data.censored is not None:
        reasons.append(f"the {data.censored_count:,} censored values, and for ties")
    elif fitted.ties.heavy.any():
        reasons.append("the heavy ties")
    if data.has_gaps:
        reasons.append(f"the {np.isnan(data.rows).sum():,} gaps")
    return ", and for ".join(reasons)
