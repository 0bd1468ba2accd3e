"""`jaxcop study`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

import jaxcop
from jaxcop.cli import options
from jaxcop.cli.output import check_outputs, printable, running, say, say_json, say_table
from jaxcop.errors import InputError, check_choice
from jaxcop.runtime.files import write_atomically

_SUFFIXES = {".md": "markdown", ".tex": "latex"}


def study(
    plan: Annotated[Path, typer.Argument(help="A TOML file; see the manual's page on plans.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the table: .csv, .md or .tex.")
    ] = None,
    style: Annotated[str | None, typer.Option("--format", help="csv, markdown or latex.")] = None,
    quantity: Annotated[
        str | None, typer.Option(help="Show only this, such as tau, with the estimators across.")
    ] = None,
    measure: Annotated[
        str | None, typer.Option(help="The column that --quantity shows. Default: mse, or mean.")
    ] = None,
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
    if measure and not quantity:
        raise InputError("--measure needs --quantity, such as tau.")
    check_outputs(plan, output, estimates)
    with running(cache, f"Running {plan.name}") as notes:
        from jaxcop.display.text_tables import to_csv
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
    shown = result.table
    if quantity:
        try:
            shown = result.pivot(quantity, measure).reset_index(allow_duplicates=True)
        except InputError as error:
            # The work is done, and a slip in a name must not lose it.
            notes.append(f"{error} The whole table is given instead.")
            typer.echo(f"Warning: {printable(notes[-1])}", err=True)
            quantity = measure = None

    def text_in(style: str) -> str:
        if style == "csv":
            return to_csv(shown)
        return (result.to_latex if style == "latex" else result.to_markdown)(quantity, measure)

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
        say(text_in(style).rstrip("\n"))
    else:
        say_table(shown)
    if output:
        write_atomically(output, text_in(style or _SUFFIXES.get(output.suffix.lower(), "csv")))
    if estimates:
        write_atomically(estimates, to_csv(result.estimates))
