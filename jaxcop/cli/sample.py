"""`jaxcop sample`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxcop
from jaxcop.cli import options
from jaxcop.cli.output import check_outputs, printable, running, say_json
from jaxcop.errors import InputError, check_choice, check_count
from jaxcop.limits import MAX_ROWS
from jaxcop.runtime.files import write_atomically


def sample(
    model: Annotated[Path, typer.Argument(help="A file from jaxcop fit --save.")],
    n: Annotated[int, typer.Option("--n", "-n", help="How many rows.")] = 1000,
    margins: Annotated[
        str | None,
        typer.Option(help="uniform (the default), or empirical for the data's own scale."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write CSV here instead of printing it.")
    ] = None,
    seed: options.Seed = 0,
    cache: options.Cache = True,
    as_json: options.Json = False,
) -> None:
    """Draw new rows from a saved model."""
    check_outputs(model, output)
    check_choice("margins", "uniform" if margins is None else margins, ("uniform", "empirical"))
    check_count("--n", n, 1, MAX_ROWS)
    with running(cache, "Sampling"):
        from jaxcop.display.text_tables import to_csv

        fitted = jaxcop.load(model)
        if not isinstance(fitted, jaxcop.JointModel):
            fitted = fitted.joint(margins or "uniform")
        elif margins is not None:
            raise InputError(
                f"{model} is a joint model, which has its margins. Leave --margins out."
            )
        table, names = fitted.sample(n, seed, as_frame=True), fitted.names
    table, rows = table.set_axis([printable(name) for name in names], axis=1), table.to_numpy()
    if output:
        write_atomically(output, to_csv(table))
    if as_json:
        say_json({"n": n, "columns": names, "seed": seed, "sample": rows})
    elif not output:
        print(to_csv(table), end="")
