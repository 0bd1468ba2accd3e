"""What the benchmarks share: timing, the machine's description, and writing results."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best_of(work: Callable[[], Any], rounds: int = 3) -> float:
    return min(timed(work)[0] for _ in range(rounds))


def race(
    ours: Callable[[], Any], theirs: Callable[[], Any], rounds: int = 5
) -> tuple[dict[str, float], Any, Any]:
    cold, mine = timed(ours)
    our_times, their_times = [], []
    for _ in range(rounds):
        seconds, other = timed(theirs)
        their_times.append(seconds)
        our_times.append(timed(ours)[0])
    warm, peer = min(our_times), min(their_times)
    return (
        {"jaxcop s": warm, "peer s": peer, "ratio": peer / warm, "compile s": cold - warm},
        mine,
        other,
    )


def peak_megabytes() -> float:
    """Of this process. Linux's getrusage would report a larger parent's peak instead."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_fresh_process(code: str) -> tuple[float, str]:
    """The wall time of a whole Python process, and what it printed."""
    command = [sys.executable, "-c", code]
    seconds, done = timed(
        lambda: subprocess.run(
            command, cwd=Path(__file__).parent, stdout=subprocess.PIPE, text=True, check=True
        )
    )
    return seconds, done.stdout


def record(name: str, rows: list[dict[str, Any]]) -> None:
    """Print the rows as a table, and keep them with the machine's description."""
    import pandas as pd

    from jaxcop.benchmark.record import record_of

    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(record_of(rows), indent=1))
    table = pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format, na_rep="")
    print(f"\n{name}\n{table}", flush=True)


def run_parts(parts: dict[str, Callable[[], list[dict[str, Any]]]]) -> None:
    """Run the parts named on the command line, or all of them."""
    from jaxcop.benchmark.record import machine

    chosen = sys.argv[1:] or list(parts)
    if unknown := set(chosen) - set(parts):
        sys.exit(f"Unknown part {', '.join(unknown)}. Choose from: {', '.join(parts)}.")
    print(machine())
    for name in chosen:
        record(name, parts[name]())
