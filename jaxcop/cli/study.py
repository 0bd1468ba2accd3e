"""`jaxcop study`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

import jaxcop
from jaxcop.cli import options
from jaxcop.cli.output import check_outputs, running, say, say_json, say_table
from jaxcop.errors import check_choice
from jaxcop.runtime.files import write_atomically

_SUFFIXES = {".md": "markdown", ".tex": "latex"}


def study(
    plan: Annotated[Path, typer.Argument(help="A TOML file; see the manual's page on studies.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the table: .csv, .md or .tex.")
    ] = None,
    style: Annotated[str | None, typer.Option("--format", help="csv, markdown or latex.")] = None,
    estimates: Annotated[
        Path | None, typer.Option(help="Also write every raw estimate, as CSV.")
    ] = None,
    checkpoint: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep finished work here, and resume from it."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    chunk_size: Annotated[int | None, typer.Option(help="Replications in one task.")] = None,
    device: options.Device = None,
    precision: Annotated[
        str | None, typer.Option(help="float64 or float32. Default: the plan's, or float64.")
    ] = None,
    cache: options.Cache = True,
    as_json: options.Json = False,
) -> None:
    """Run the Monte Carlo study that a plan describes."""
    check_choice("format", style or "csv", ("csv", "markdown", "latex"))
    check_outputs(plan, output, estimates)
    with running(cache, f"Running {plan.name}") as notes:
        from jaxcop.display.text_tables import to_csv, to_latex, to_markdown
        from jaxcop.io.plans import read_plan
        from jaxcop.runtime.cluster import connect

        arguments = read_plan(plan)
        if precision:
            arguments["precision"] = precision
        with connect(scheduler) if scheduler else nullcontext() as client:
            result = jaxcop.study(
                **arguments,
                keep_estimates=estimates is not None,
                checkpoint=checkpoint,
                chunk_size=chunk_size,
                device=device,
                client=client,
            )
    writers = {"csv": to_csv, "markdown": to_markdown, "latex": to_latex}
    # Printed first, so that a file that cannot be written loses no result.
    if as_json:
        table = result.table.to_dict("records")
        say_json(
            {
                "replications": result.replications,
                "seed": result.seed,
                "table": table,
                "warnings": notes,
            }
        )
    elif style and not output:
        say(writers[style](result.table).rstrip("\n"))
    else:
        say_table(result.table)
    if output:
        write_atomically(
            output, writers[style or _SUFFIXES.get(output.suffix.lower(), "csv")](result.table)
        )
    if estimates:
        write_atomically(estimates, to_csv(result.estimates))
