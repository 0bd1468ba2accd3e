"""The papers' Monte Carlo tables. Their layout, not their values, says what to run."""

import math
from typing import Any

import pandas as pd

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families import Bezier, find_family
from jaxcop.papers.comparison import compare
from jaxcop.studies.entries import label_of
from jaxcop.studies.study import study

# The cotangent paper does not state its count.
REPLICATIONS = {"plugin": 1000, "bezier": 1000, "cotangent": 1000, "jirss": 10_000}
_CONVENTIONS = {"default": {}, "measure grid": {"measure": "grid"}, "divisor n": {"divisor": "n"}}
_QUANTITIES = {"lambda_L": "lambda_lower", "lambda_U": "lambda_upper"}


def simulate(
    cells: pd.DataFrame, replications: int, seed: int, device: Any = None, keep: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The cells with `value` and `error` columns added, and the raw estimates if kept."""
    cells = cells.assign(
        truth=[_copula(row) for row in cells.itertuples()],
        settings=[_settings(row) for row in cells.itertuples()],
        n=cells.n.astype(int),
    )
    cells = cells.assign(model=cells.truth.map(repr), label=cells.settings.map(label_of))
    # Cells with the same estimators form one study, and share its samples.
    plans = cells.groupby(["model", "n"]).label.transform(
        lambda labels: "|".join(sorted(set(labels)))
    )
    studies = [
        study(
            list(dict(zip(group.model, group.truth, strict=True)).values()),
            sorted(set(group.n)),
            dict(zip(group.label, group.settings, strict=True)),
            replications,
            seed,
            keep_estimates=keep,
            device=device,
        )
        for _, group in cells.groupby(plans)
    ]
    table = pd.concat(s.table for s in studies).set_index(["copula", "n", "estimator", "quantity"])
    found = []
    for row in cells.itertuples():
        statistic, name = row.quantity.split("_", 1)
        line = table.loc[row.model, row.n, row.label, _QUANTITIES.get(name, name)]
        found.append((line[statistic], line[f"{statistic}_se"], line.failures))
    cells[["value", "error", "failures"]] = found
    return cells, pd.concat(s.estimates for s in studies) if keep else None


def compared(cells: pd.DataFrame, replications: int) -> list[dict[str, Any]]:
    return [
        compare(
            row.table,
            f"{row.model}, n={row.n}, {row.label}",
            row.quantity,
            row.printed,
            row.value,
            row.error,
            row.error * math.sqrt(1 + replications / REPLICATIONS[row.paper]),
            f"{row.failures:.0f} fits failed" if row.failures else "",
        )
        for row in cells.itertuples()
    ]


def _copula(row: Any) -> Copula:
    values = [float(value) for value in row.parameter.split()]
    return Bezier(values) if row.paper == "bezier" else find_family(row.copula)[0](*values)


def _settings(row: Any) -> dict[str, Any]:
    settings: dict[str, Any] = {"method": row.method}
    if row.paper == "plugin":
        settings = {"family": "bezier", **settings, "degree": int(row.degree)}
    elif row.degree:
        settings["smoothing"] = int(row.degree)
    if row.paper == "jirss" and row.copula == "Clayton":
        settings["bounds"] = (0, None)
    return settings | _CONVENTIONS[row.convention]
