"""The `jaxcop` command."""

import gc
import os
import signal
import sys
import threading
from concurrent.futures import Future, wait
from typing import Annotated

import typer

import jaxcop
from jaxcop.cli import analyze, bench, cache, fit, reproduce, sample, study
from jaxcop.cli.output import printable
from jaxcop.errors import InputError
from jaxcop.runtime.files import remove_unfinished
from jaxcop.runtime.progress import cleared

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    analyze.analyze,
    fit.fit,
    sample.sample,
    study.study,
    reproduce.reproduce,
    bench.bench,
    cache.cache,
):
    # The names after the first two of --columns arrive as extra arguments.
    _settings = {"allow_extra_args": _command in (analyze.analyze, fit.fit)}
    app.command(context_settings=_settings)(_command)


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
    """Fit, test and simulate copulas."""


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 for bad input, 1 for a failed fit or a system error, and 130 for Ctrl-C."""
    # Tracing makes millions of objects. By default, collecting them takes a tenth of the run.
    gc.set_threshold(100_000)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    outcome: Future[None] = Future()

    def work() -> None:
        try:
            outcome.set_result(app(arguments, prog_name="jaxcop"))
        except BaseException as error:
            outcome.set_exception(error)

    try:
        # The main thread only waits, so it sees Ctrl-C even while XLA or a file reader is busy.
        threading.Thread(target=work, name="jaxcop", daemon=True).start()
        while not wait([outcome], timeout=0.2).done:
            pass
        outcome.result()
    except KeyboardInterrupt:
        _leave_at_once()
    except (InputError, OSError, MemoryError) as error:
        cause = error.strerror if isinstance(error, OSError) and not error.filename else None
        print(f"Error: {printable(cause or str(error) or 'out of memory')}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        if arguments is None:
            # The process ends next, and need not search all those objects for cycles first.
            gc.freeze()


def _leave_at_once() -> None:
    """Python's own exit would wait for the threads. Files stay whole, being written by rename."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with cleared():
        print("Interrupted.", file=sys.stderr, flush=True)
        remove_unfinished()
        os._exit(130)
