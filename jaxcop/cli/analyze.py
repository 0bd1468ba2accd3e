"""`jaxcop analyze`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcop
from jaxcop.cli import options
from jaxcop.cli.fit import describe_fit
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
        typer.Option(
            help="Names with commas between; all; or flexible. Default: eight usual ones."
        ),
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
    event: options.Event = None,
    covariates: options.Covariates = None,
    weights: options.Weights = None,
    serial: Annotated[
        bool | None,
        typer.Option(
            "--serial/--no-serial",
            help="Allow for rows in time. Default: if there are dates, and the rows need it.",
        ),
    ] = None,
    changes: options.Changes = None,
    method: Annotated[
        str | None, typer.Option(help="As for fit; pairwise keeps the rows that have gaps.")
    ] = None,
    margins: Annotated[
        str | None,
        typer.Option(
            help="auto, or a name such as genextreme, or one for each column with commas between."
        ),
    ] = None,
    return_period: Annotated[
        float | None,
        typer.Option(help="Find the events that all columns exceed once in this period."),
    ] = None,
    interarrival: Annotated[
        float, typer.Option(help="The mean time between two rows, for that period.")
    ] = 1.0,
    device: options.Device = None,
    cache: options.Cache = True,
    as_json: options.Json = False,
) -> None:
    """Measure the dependence of two or more columns, and find the copula that fits them."""
    of_a_model = report, columns, families, covariates, weights, method, margins, return_period
    if all_pairs and any(of_a_model):
        raise InputError(
            "--all-pairs goes without --columns, --families, --covariates, --weights, --method, "
            "--margins, --return-period and --report."
        )
    source = options.Source.of(context)
    check_outputs(source.file, report)
    with running(cache, f"Analysing {source.name}") as notes:
        table, flags, beside, shares = source.read("all pairs" if all_pairs else "two", dates=True)
        if all_pairs:
            if flags.any(axis=None):
                warn(
                    "--all-pairs takes each censored value as if it had been observed at its limit."
                )
            _show_all_pairs(table, changes, device, as_json, notes)
            return
        result = jaxcop.analyze(
            table,
            None if families is None else families.split(","),
            weights=shares,
            censored=flags,
            covariates=beside,
            serial=serial,
            changes=changes,
            method=method,
            margins=margins.split(",") if margins and "," in margins else margins,
            return_period=return_period,
            interarrival=interarrival,
            replicates=replicates,
            seed=seed,
            device=device,
        )
        if report:
            from jaxcop.report.page import render

            write_atomically(report, render(result, source.name, notes))
    if as_json:
        say_json(_as_json(result) | {"warnings": notes})
        return
    count = result.data.dropped
    dropped = f", after {count:,} were dropped for a missing value" * bool(count)
    say(f"{len(result.data.rows):,} rows of {source.name}{dropped}\n\n{result}")
    if report:
        say(f"\nWrote {report}")


def _as_json(result: Any) -> dict[str, Any]:
    best = result.selection.best
    if result.data.dim > 2:
        measured = {name: matrix.to_numpy() for name, matrix in result.pairs.items()}
        measured["pair_intervals"] = result.intervals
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
        "serial": result.data.serial,
        "changes": result.timing.changes,
        "wandering": result.timing.wandering,
        "covariates": result.varying and describe_fit(result.varying),
        **(result.own_scale.as_json() if result.own_scale else {}),
        "replicates": result.replicates,
        "seed": result.seed,
    }


def _show_all_pairs(
    table: Any, changes: str | None, device: str | None, as_json: bool, notes: list[str]
) -> None:
    from jaxcop.measuring.dependence import dependence_matrices
    from jaxcop.report.record import arranged, warn_of_wandering

    table = arranged(table, changes)[0]
    warn_of_wandering(table)
    matrices = dependence_matrices(table, device=device)
    if as_json:
        values = {name: matrix.to_numpy() for name, matrix in matrices.items()}
        say_json({"n": len(table), "columns": list(table), **values, "warnings": notes})
        return
    for name, matrix in matrices.items():
        say_table(matrix.reset_index(names=name, allow_duplicates=True))
        say()
