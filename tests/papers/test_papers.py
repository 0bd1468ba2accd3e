"""The papers' tables against values computed apart from jaxcop, in NumPy and SciPy."""

import os
from pathlib import Path

import numpy as np
import pytest

import jaxcop
from jaxcop.papers import real_data, simulations
from jaxcop.papers.comparison import compare
from tests.support import ROOT, reference

REAL = reference("real_data_tables", dtype=str, na_filter=False)
SIMULATED = reference("simulation_tables", dtype=str, na_filter=False)
NUTRIENT = Path(os.environ.get("JAXCOP_NUTRIENT", ROOT.parent / "shared" / "data" / "nutrient.csv"))


def data_of(name):
    if name != "nutrient":
        return jaxcop.load_dataset({"loss": "loss-alae"}.get(name, name.replace("_", "-")))
    if not NUTRIENT.exists():
        pytest.skip("The nutrient data may not be redistributed; set JAXCOP_NUTRIENT to a copy.")
    return jaxcop.read_table(NUTRIENT, ["calcium", "vitamin_c"])


@pytest.mark.parametrize(
    "name", ["loss", "nutrient", "pima_skin_bmi", "acme", "pima_bmi_bp", "tau=0.074"]
)
def test_real_data_tables(name):
    datasets = {} if name.startswith("tau") else {name: data_of(name)}
    cells = real_data.recompute(REAL[REAL.dataset == name], datasets, replicates=500, seed=0)
    expected = cells.recomputed.astype(float)
    tolerance = np.where((cells.family == "Bezier") & (cells.quantity != "tau"), 2e-3, 1e-4)
    pvalues = cells.quantity.str.startswith("p_")
    tolerance[pvalues] = (
        3.5 * np.sqrt((expected * (1 - expected))[pvalues] * (1 / 500 + 1 / 2000)) + 0.005
    )
    assert cells[~((cells.value - expected).abs() < tolerance)].empty


@pytest.mark.parametrize(
    "query",
    [
        "paper == 'plugin' and copula == 'Gumbel' and degree in ('5', '20')",
        "paper == 'bezier' and copula == 'K1' and n == '150'",
        "paper == 'cotangent' and parameter in ('0.52', '3.95') and n == '100'",
        "paper == 'jirss' and copula == 'Clayton' and n == '150' and degree in ('', '30')",
    ],
    ids=lambda query: query.split("'")[1],
)
def test_simulation_tables(query):
    cells = simulations.simulate(SIMULATED.query(query), replications=1000, seed=0)[0]
    spread = np.hypot(cells.error, cells.standard_error.astype(float))
    assert len(cells) >= 4
    assert (cells.failures == 0).all()
    assert ((cells.value - cells.recomputed.astype(float)).abs() < 4 * spread).all()


@pytest.mark.parametrize(
    ("printed", "recomputed", "spread", "verdict"),
    [
        ("0.9214", 0.92149, 0, "matches"),
        ("0.68", 0.6656, 0, "differs"),
        ("3.9091", 3.8719, 0, "close"),
        ("0.05", 0.052, 1e-3, "matches"),
        ("1", np.nan, 0, "not checked"),
    ],
)
def test_verdicts(printed, recomputed, spread, verdict):
    assert compare(1, "", "", printed, recomputed, spread=spread)["verdict"] == verdict
