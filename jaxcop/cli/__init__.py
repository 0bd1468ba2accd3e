"""The `jaxcop` command."""

import gc
import sys
from typing import Annotated

import typer

import jaxcop
from jaxcop.cli import analyze, fit, reproduce, sample, study
from jaxcop.cli.output import printable
from jaxcop.errors import InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (analyze.analyze, fit.fit, sample.sample, study.study, reproduce.reproduce):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxcop {jaxcop.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Fit, test and simulate bivariate Archimedean copulas."""


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 for bad input, and with 1 for a failed fit or a fault of the machine's."""
    # Tracing makes millions of objects, and looking for cycles that often takes a tenth of the run.
    gc.set_threshold(100_000)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="jaxcop")
    except (InputError, OSError, MemoryError) as error:
        cause = error.strerror if isinstance(error, OSError) and not error.filename else None
        print(f"Error: {printable(cause or str(error) or 'out of memory')}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
