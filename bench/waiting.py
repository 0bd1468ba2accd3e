"""How long a user waits in a new process: the `waiting` part of bench/speed.py.

The unit is a whole Python process that reads 1,500 rows with pandas and runs pyvinecopulib's
selection. It is timed between jaxcop's runs, so that both sides meet the same load.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from harness import timed

ROUNDS = 3
_READ = "import sys, pandas; frame = pandas.read_csv(sys.argv[1])\n"
_PEER = _READ + "import peers; print(peers.vine_selection(frame.to_numpy()))"
_COMMAND = "-m", "jaxcop"
CASES = {
    "select, in a script": ("-c", _READ + "import jaxcop; print(jaxcop.select(frame))", "FILE"),
    "analyze": (*_COMMAND, "analyze", "FILE"),
    "fit": (*_COMMAND, "fit", "FILE", "--family", "gumbel"),
    "--help": (*_COMMAND, "--help"),
}


def whole_processes() -> list[dict[str, Any]]:
    """First is the claims with an empty cache. Later is another file, of 1,262 rows."""
    import jaxcop

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        first, later = Path(folder, "first.csv"), Path(folder, "later.csv")
        claims = jaxcop.load_dataset("loss-alae")
        claims.to_csv(first, index=False)
        other = jaxcop.JointModel(jaxcop.BB1(0.4, 1.3)).sample(1262)
        type(claims)(other, columns=["x", "y"]).to_csv(later, index=False)
        for name, arguments in CASES.items():
            rounds = []
            for _ in range(ROUNDS):
                cache = tempfile.mkdtemp(dir=folder)
                runs = (("-c", _PEER, "FILE"), first), (arguments, first), (arguments, later)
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
