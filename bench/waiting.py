"""How long a user waits in a new process: the `waiting` part of bench/speed.py.

The unit is a whole Python process that reads 1,500 rows with pandas and runs pyvinecopulib's
selection. It is timed between jaxcop's runs, so that both sides meet the same load. The
environment may set ROUNDS, and CASE for a part of the names of the cases to run.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from harness import timed

ROUNDS = int(os.environ.get("ROUNDS", 3))
_READ = "import sys, pandas; frame = pandas.read_csv(sys.argv[1])\n"
_PEER = _READ + "import peers; print(peers.vine_selection(frame.to_numpy()))"
_REGRESSION = _READ + (
    "import jaxcop; flags = frame[['lost', 'lost']].to_numpy() * [1, 0]\n"
    "print(jaxcop.fit(frame[['x0', 'x1']], 'gumbel', covariates=frame[['age', 'dose']], "
    "censored=flags, weights=frame.get('weight')).stderr)"
)
_COMMAND = "-m", "jaxcop"
CASES = {
    "select, in a script": ("-c", _READ + "import jaxcop; print(jaxcop.select(frame))", "FILE"),
    "analyze": (*_COMMAND, "analyze", "FILE"),
    "fit": (*_COMMAND, "fit", "FILE", "--family", "gumbel"),
    "--help": (*_COMMAND, "--help"),
}


def whole_processes() -> list[dict[str, Any]]:
    """Each case runs on a first file with an empty cache, and then on a later one."""
    import numpy as np
    import pandas as pd

    import jaxcop

    def made_up(copula: Any, rows: int) -> Any:
        return pd.DataFrame(jaxcop.JointModel(copula).sample(rows)).add_prefix("x")

    claims, pair, four = (
        jaxcop.load_dataset("loss-alae"),
        jaxcop.BB1(0.4, 1.3),
        jaxcop.Gumbel(1.5, dim=4),
    )
    cases = [(name, arguments, claims, made_up(pair, 1262)) for name, arguments in CASES.items()]
    every = *CASES["analyze"], "--all-columns"
    cases += [
        ("analyze, four columns", every, made_up(four, 900), made_up(four, 700)),
        ("analyze, 9,000 rows later", CASES["analyze"], claims, made_up(pair, 9000)),
    ]
    random, fit = np.random.default_rng(0), (*CASES["fit"], "--covariates", "age,dose")

    def patients(rows: int) -> Any:
        age, dose, weight = random.random((3, rows))
        flags = (random.random(rows) < 0.25).astype(int)
        return made_up(pair, rows).assign(age=age, dose=dose, weight=0.5 + weight, lost=flags)

    few, columns = patients(80), ("--columns", "x0", "x1")
    cases += [
        (
            "covariates and censoring; later with weights",
            ("-c", _REGRESSION, "FILE"),
            patients(1000).drop(columns="weight"),
            patients(1400),
        ),
        ("fit --covariates, the same 80 rows", (*fit, *columns), few, few),
    ]
    cases = [case for case in cases if os.environ.get("CASE", "") in case[0]]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        usual, first, later = (Path(folder, f"{name}.csv") for name in ("usual", "first", "later"))
        claims.to_csv(usual, index=False)
        for name, arguments, first_rows, later_rows in cases:
            first_rows.to_csv(first, index=False)
            later_rows.to_csv(later, index=False)
            rounds = []
            for _ in range(ROUNDS):
                cache = tempfile.mkdtemp(dir=folder)
                runs = (("-c", _PEER, "FILE"), usual), (arguments, first), (arguments, later)
                rounds.append([_seconds(*run, cache) for run in runs])
            unit, first_s, later_s = map(min, zip(*rounds, strict=True))
            row = {"work": name, "unit s": unit, "first s": first_s, "later s": later_s}
            rows.append(row | {"first": first_s / unit, "later": later_s / unit})
    return rows


def _seconds(arguments: tuple[str, ...], file: Path, cache: str) -> float:
    command = [sys.executable, *(str(file) if word == "FILE" else word for word in arguments)]
    settings = os.environ | {"JAXCOP_CACHE_DIR": cache, "JAXCOP_CACHE": "1"}
    return timed(
        lambda: subprocess.run(
            command, cwd=Path(__file__).parent, env=settings, capture_output=True, check=True
        )
    )[0]
