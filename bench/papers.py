"""Time the whole reproduction, and hold it against values computed apart from jaxcop.

python bench/papers.py [NUTRIENT_FILE]
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import in_fresh_process, record

REFERENCE = Path(__file__).parent.parent / "tests" / "reference"


def beside(parts: dict, name: str, part_of: dict[str, str]) -> pd.DataFrame:
    """The reference rows, which are in the order of the printed cells, with jaxcop's values."""
    rows = pd.read_csv(REFERENCE / f"{name}.csv")
    for paper, part in part_of.items():
        mine = rows.paper == paper
        cells = pd.DataFrame(parts[part]["cells"])[: mine.sum()]
        assert cells.quantity.tolist() == rows.quantity[mine].tolist()
        rows.loc[mine, ["value", "error"]] = cells[["recomputed", "standard_error"]].to_numpy(float)
    return rows


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["reproduce", "--json", "--no-cache", "--output", folder]
        arguments += ["--nutrient", str(Path(sys.argv[1]).resolve())] if sys.argv[1:] else []
        seconds, output = in_fresh_process(f"from jaxcop.cli import main; main({arguments})")
    parts = json.loads(output)["parts"]
    printed = pd.concat(pd.DataFrame(part["cells"]) for part in parts.values())
    option = printed.setting.str.extract("(divisor=n|measure=grid)")[0].fillna("")
    verdicts = printed.assign(option=option).value_counts(["part", "option", "verdict"])
    record("verdicts", verdicts.unstack(fill_value=0).reset_index().to_dict("records"))

    cells = beside(
        parts,
        "simulation_tables",
        {p: f"{p}-simulation" for p in ("plugin", "bezier", "cotangent", "jirss")},
    )
    cells["z"] = (cells.value - cells.recomputed) / np.hypot(cells.error, cells.standard_error)
    record("outliers", cells[~(cells.z.abs() < 3)].to_dict("records"))

    real = beside(parts, "real_data_tables", {p: f"{p}-data" for p in ("plugin", "jirss")})
    tests = real[real.quantity.str.startswith("p_")].dropna(subset="value")
    spread = np.sqrt(tests.value * (1 - tests.value) * (1 / 2000 + 1 / 10_000))
    summary = {
        "seconds": seconds,
        "simulated cells": len(cells),
        "within 3 s.e.": int((cells.z.abs() < 3).sum()),
        "s.d. of z": cells.z.std(),
        "p-values": len(tests),
        "p-values within 3 s.e.": int(((tests.value - tests.recomputed).abs() < 3 * spread).sum()),
    }
    record("papers", [summary])


if __name__ == "__main__":
    main()
