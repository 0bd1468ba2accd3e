"""`jaxcop bench`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxcop.cli import options
from jaxcop.cli.output import check_outputs, running, say, say_json, say_table
from jaxcop.errors import InputError, check_choice, check_count
from jaxcop.limits import MAX_REPLICATES, MAX_ROWS, MIN_ROWS
from jaxcop.runtime.files import write_atomically
from jaxcop.runtime.progress import activity


def bench(
    works: Annotated[
        list[str] | None, typer.Argument(help="study, test or descent. Default: all.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Time only a few small cases.")] = False,
    sizes: Annotated[
        list[str] | None, typer.Option(metavar="ROWS", help="Sample sizes, with commas between.")
    ] = None,
    batches: Annotated[
        list[str] | None, typer.Option(metavar="COUNTS", help="Batch sizes, with commas between.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where the results go.")
    ] = Path("jaxcop-bench"),
    device: options.Device = None,
    as_json: options.Json = False,
) -> None:
    """Time a study, a test and a Bézier descent on each device, in both precisions."""
    rows = _counts("--sizes", sizes, MIN_ROWS, MAX_ROWS) or ([150] if quick else [150, 1500])
    counts = _counts("--batches", batches, 8, MAX_REPLICATES)
    counts = counts or ([64, 1024] if quick else [64, 1024, 16_384, 65_536])
    # Without the cache, so that compiling is timed.
    with running(False, "Benchmarking"):
        import pandas as pd

        from jaxcop.benchmark.record import plot_of, record_of
        from jaxcop.benchmark.timing import WORKS, devices_to_time, measurements
        from jaxcop.display.text_tables import to_csv
        from jaxcop.io.json_text import to_json

        for work in works or ():
            check_choice("work", work, WORKS)
        devices = devices_to_time(device)
        output.mkdir(parents=True, exist_ok=True)
        paths = [output / f"bench.{suffix}" for suffix in ("json", "csv", "png")]
        check_outputs(None, *paths)
        found = []
        for case in measurements(list(dict.fromkeys(works or WORKS)), rows, counts, devices):
            found.append(case)
            # After each case, so that an interrupt loses nothing.
            write_atomically(paths[0], to_json(record_of(found), indent=1))
    table = pd.DataFrame(found)
    if as_json:
        say_json(record_of(found))
    else:
        say_table(table.fillna({"error": ""}))
        say(f"\nThe results are in {output}.")
    write_atomically(paths[1], to_csv(table))
    if "seconds" in table:
        with activity("Drawing"):
            write_atomically(paths[2], plot_of(table.dropna(subset="seconds")))
    if "seconds" not in table or not table.agrees.dropna().all():
        typer.echo("Error: no case ran, or an answer differs from the first device's.", err=True)
        raise typer.Exit(1)


def _counts(option: str, texts: list[str] | None, least: int, most: int) -> list[int]:
    words = options.split_words(texts)
    if not all(word.isdecimal() and len(word) < 20 for word in words):
        raise InputError(f"{option} takes whole numbers, as in 150,1500; not {','.join(words)!r}.")
    return sorted({check_count(f"Each of {option}", int(word), least, most) for word in words})
