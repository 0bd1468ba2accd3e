"""`jaxcop analyze`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcop
from jaxcop.cli import options
from jaxcop.cli.output import check_outputs, running, say, say_json, say_table
from jaxcop.errors import InputError, warn
from jaxcop.runtime.files import write_atomically


def analyze(
    context: typer.Context,
    file: options.File = None,
    dataset: options.Dataset = None,
    columns: options.Columns = None,
    all_columns: options.AllColumns = False,
    all_pairs: Annotated[
        bool, typer.Option("--all-pairs", help="Tau and tails for every pair of numeric columns.")
    ] = False,
    families: Annotated[
        str | None,
        typer.Option(help="Names with commas between, or all. Default: eight usual ones."),
    ] = None,
    replicates: Annotated[
        int, typer.Option(help="For p-values and intervals; 0 leaves them out.")
    ] = 250,
    report: Annotated[Path | None, typer.Option(help="Write a self-contained HTML page.")] = None,
    seed: options.Seed = 0,
    delimiter: options.Delimiter = None,
    decimal: options.DecimalMark = None,
    encoding: options.Encoding = None,
    header: options.Header = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
    censored: options.Censored = None,
    left_censored: options.LeftCensored = None,
    device: options.Device = None,
    cache: options.Cache = True,
    as_json: options.Json = False,
) -> None:
    """Measure the dependence of two or more columns, and find the copula that fits them."""
    if all_pairs and (report or columns or families):
        raise InputError("--all-pairs goes without --columns, --families and --report.")
    source = options.Source.of(context)
    check_outputs(source.file, report)
    with running(cache, f"Analysing {source.name}") as notes:
        table, flags = source.read("all pairs" if all_pairs else "two")
        if all_pairs:
            if flags.any(axis=None):
                warn(
                    "--all-pairs takes each censored value as if it had been observed at its limit."
                )
            _show_all_pairs(table, device, as_json, notes)
            return
        names = families if families in (None, "all") else str(families).split(",")
        result = jaxcop.analyze(
            table, names, censored=flags, replicates=replicates, seed=seed, device=device
        )
        if report:
            from jaxcop.report.page import render

            write_atomically(report, render(result, source.name, notes))
    if as_json:
        say_json(_as_json(result) | {"warnings": notes})
        return
    say(f"{len(result.data.rows):,} rows of {source.name}\n\n{result}")
    if report:
        say(f"\nWrote {report}")


def _as_json(result: Any) -> dict[str, Any]:
    best = result.selection.best
    if result.data.dim > 2:
        measured = {name: matrix.to_numpy() for name, matrix in result.pairs.items()}
    else:
        names = "tau", "lambda_lower", "lambda_upper", "intervals"
        measured = {name: getattr(result.dependence, name) for name in names} | {
            "independence_pvalue": result.independence and result.independence.pvalue,
            "bezier": result.plug_in.to_dict("records"),
        }
    return {
        "n": len(result.data.rows),
        "dropped": result.data.dropped,
        "censored": result.data.censored_count,
        "columns": result.data.names,
        "finding": " ".join(result.finding),
        **measured,
        "best": best and result.selection.table.model[0],
        "all_rejected": result.selection.all_rejected,
        "families": result.selection.table.to_dict("records"),
        "replicates": result.replicates,
        "seed": result.seed,
    }


def _show_all_pairs(table: Any, device: str | None, as_json: bool, notes: list[str]) -> None:
    from jaxcop.measuring.matrices import dependence_matrices

    matrices = dependence_matrices(table, device=device)
    if as_json:
        values = {name: matrix.to_numpy() for name, matrix in matrices.items()}
        say_json({"n": len(table), "columns": list(table), **values, "warnings": notes})
        return
    for name, matrix in matrices.items():
        say_table(matrix.reset_index(names=name, allow_duplicates=True))
        say()
