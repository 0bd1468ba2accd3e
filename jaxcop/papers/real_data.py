"""The papers' tables of estimates and tests on real data."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxcop.copulas.families import find_family
from jaxcop.copulas.inversion import parameter_for_tau
from jaxcop.data.checks import prepare
from jaxcop.engine.passes import sample_taus
from jaxcop.engine.run import Run
from jaxcop.estimation.estimator import Estimator
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import Fit
from jaxcop.hypotheses.gof import gof
from jaxcop.papers.comparison import compare
from jaxcop.runtime.threads import on_threads

REPLICATES = 10_000
_MEASURES = {"tau": "tau", "lambda_L": "lambda_lower", "lambda_U": "lambda_upper"}
_ABSENT = {
    "nutrient": "left out: the nutrient data is not bundled; give --nutrient FILE",
    "vltava": "no public copy of the Vltava flood data is known",
}


def recompute(
    cells: pd.DataFrame, datasets: Mapping[str, Any], replicates: int, seed: int, device: Any = None
) -> pd.DataFrame:
    """The cells with a `value` column added; NaN where the data are absent."""
    suffix = cells.quantity.str.extract(r"_(itau|mpl|mincvm)$")[0].fillna("itau")
    cells = cells.assign(method=suffix.replace("mincvm", "cvm-bernstein"))

    def one_fit(group: pd.DataFrame) -> pd.Series:
        values = _values(next(group.itertuples()), datasets, replicates, seed, device)
        names = group.quantity.str.replace(r"_(itau|mpl|mincvm)$", "", regex=True)
        return names.map(lambda name: values.get(name, math.nan)).astype(float)

    groups = [group for _, group in cells.groupby(["method", "degree", "dataset", "family"])]
    return cells.assign(value=pd.concat(on_threads(one_fit, groups)))


def compared(cells: pd.DataFrame, replicates: int) -> list[dict[str, Any]]:
    rows = []
    for row in cells.itertuples():
        error, spread = math.nan, 0.0
        if row.quantity.startswith("p_") and not math.isnan(row.value):
            error = math.sqrt(row.value * (1 - row.value) / replicates)
            spread = error * math.sqrt(1 + replicates / REPLICATES)
        setting = ", ".join(
            filter(None, [row.dataset, row.family, row.degree and f"m={row.degree}"])
        )
        note = _ABSENT.get(row.dataset.split("_")[0], "") if math.isnan(row.value) else ""
        rows.append(
            compare(row.table, setting, row.quantity, row.printed, row.value, error, spread, note)
        )
    return rows


def _values(
    row: Any, datasets: Mapping[str, Any], replicates: int, seed: int, device: Any
) -> dict[str, float]:
    if row.dataset.startswith("tau="):
        return {
            "theta": float(parameter_for_tau(find_family(row.family)[0], float(row.dataset[4:])))
        }
    if (data := datasets.get(row.dataset)) is None:
        return {}
    if not row.family:
        return {"tau": sample_taus(prepare(data), Run(device=device))[0]}
    if row.family == "Bezier":
        plug_in = Estimator("bezier", "cvm", degree=int(row.degree))
        fitted, values = Fit(Fitted.of(prepare(data), plug_in, Run(device=device))), {}
    else:
        # The papers' tests take no account of ties, and differ in their grid.
        test = gof(
            data,
            row.family,
            row.method,
            smoothing=int(row.degree) if row.degree else None,
            grid="n+1" if row.paper == "jirss" else "n",
            ties=False,
            replicates=replicates,
            seed=seed,
            device=device,
        )
        fitted, values = (
            test.fit,
            {"theta": test.fit.params[0], "cvm": test.statistic, "p": test.pvalue},
        )
    return values | {name: getattr(fitted, measure) for name, measure in _MEASURES.items()}
