"""A study's measures and their Monte Carlo errors, from its sums.

The formulas are those of Morris, White and Crowther, "Using Simulation Studies to Evaluate
Statistical Methods".
"""

from typing import Any

import numpy as np

from jaxcop.numerics.arrays import Floats
from jaxcop.studies.tally import Tally


def measures_of(tally: Tally, k: int, replications: int, has_level: bool) -> dict[str, Any]:
    """The table's columns for one entry."""
    truth = np.array(tally.cell.entries[k].truth)
    count, on_bound, *powers = tally.sums[f"sums{k}"]
    known = np.where(np.isnan(truth), np.nan, 1)
    bias, bias_se = _mean_and_error(count, *powers[:2])
    mse, mse_se = _mean_and_error(count, *powers[1:])
    table_variance = 0.0
    if (by_group := tally.sums.get(f"groups{k}")) is not None:
        table_variance = (by_group / count[:, None]).var(-1, ddof=1) / by_group.shape[-1]
    columns = {
        "true": truth,
        "mean": bias + np.nan_to_num(truth),
        "mean_se": np.sqrt(bias_se**2 + table_variance),
        "bias": bias * known,
        "mse": mse * known,
        "mse_se": mse_se * known,
        "failures": replications - count.astype(int),
        "at_bound": on_bound.astype(int),
    }
    if not has_level:
        return columns
    covering, *sums = tally.sums.get(f"intervals{k}", np.zeros((7, len(truth))))
    coverage = np.where(sums[0] > 0, covering / count, np.nan) * known
    (width, width_se), (variance, variance_se) = (
        _mean_and_error(*sums[:3]),
        _mean_and_error(*sums[3:]),
    )
    empirical = bias_se * np.sqrt(count)
    return columns | {
        "coverage": coverage,
        "coverage_se": np.sqrt(coverage * (1 - coverage) / count),
        "width": width,
        "width_se": width_se,
        "model_se": np.sqrt(variance),
        "model_se_se": np.where(variance == 0, 0, variance_se / (2 * np.sqrt(variance))),
        "empirical_se": empirical,
        "empirical_se_se": empirical / np.sqrt(2 * (count - 1)),
    }


def paired_measures(sums: Floats, a: int, b: int) -> dict[str, float]:
    """Of the squared errors of two entries, in the replications in which both succeeded."""
    count, first, first_squares, products = sums[:, a, b]
    second, second_squares = sums[1:3, b, a]

    def of_difference(factor: float) -> tuple[float, float]:
        squares = first_squares - 2 * factor * products + factor**2 * second_squares
        return _mean_and_error(count, first - factor * second, squares)

    (difference, error), ratio = of_difference(1), first / second
    return {
        "mse_difference": difference,
        "mse_difference_se": error,
        "mse_ratio": ratio,
        "mse_ratio_se": of_difference(ratio)[1] / (second / count),
    }


def _mean_and_error(count: Any, total: Any, squares: Any) -> tuple[Any, Any]:
    mean = total / count
    return mean, np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))
