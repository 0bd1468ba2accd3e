"""`jaxcop fit`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxcop
from jaxcop.cli import options
from jaxcop.cli.output import check_outputs, running, say, say_json
from jaxcop.errors import InputError


def fit(
    context: typer.Context,
    family: Annotated[str, typer.Option(help="Such as gumbel, student, bezier or clayton-180.")],
    file: options.File = None,
    dataset: options.Dataset = None,
    columns: options.Columns = None,
    all_columns: options.AllColumns = False,
    method: Annotated[
        str | None,
        typer.Option(
            help="Such as mpl, interval, pairwise, itau or cvm. Default: as the data need."
        ),
    ] = None,
    rotation: Annotated[int, typer.Option(help="0, 90, 180 or 270.")] = 0,
    degree: Annotated[int | None, typer.Option(help="Of a Bézier copula.")] = None,
    smoothing: Annotated[
        int | None, typer.Option(help="The smoother's degree, for cvm-bernstein.")
    ] = None,
    divisor: Annotated[str, typer.Option(help="n-1 or n.")] = "n-1",
    measure: Annotated[str, typer.Option(help="empirical or grid.")] = "empirical",
    cvm_weight: Annotated[
        str | None, typer.Option(help="lower or upper, to stress that tail.")
    ] = None,
    bounds: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Narrow the range of theta."),
    ] = None,
    solver: Annotated[str, typer.Option(help="newton or optax.")] = "newton",
    margins: Annotated[str, typer.Option(help="ranks, or uniform for data on (0, 1).")] = "ranks",
    tree: Annotated[
        str | None, typer.Option(help="Nests of the chosen columns, from 0, as [0,[1,2]]; or auto.")
    ] = None,
    structure: Annotated[
        str | None, typer.Option(help="Of a matrix: exchangeable, ar1 or toeplitz.")
    ] = None,
    factors: Annotated[
        int | None, typer.Option(help="A matrix comes from so many factors.")
    ] = None,
    families: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="Those that a vine's pairs may have.")
    ] = None,
    criterion: Annotated[str, typer.Option(help="It chooses them: aic, bic or mbicv.")] = "aic",
    truncate: Annotated[str | None, typer.Option(help="A vine's most trees, or auto.")] = None,
    errors: Annotated[
        str, typer.Option(help="robust, or model to take the family as right.")
    ] = "robust",
    save: Annotated[
        Path | None, typer.Option(help="Write the model, with its data, as JSON.")
    ] = None,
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
    varying: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="The parameters that follow the covariates."),
    ] = None,
    fixed: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter, as in df=4.")
    ] = None,
    weights: options.Weights = None,
    serial: Annotated[
        bool, typer.Option("--serial", help="The errors allow for rows that are in order of time.")
    ] = False,
    changes: options.Changes = None,
    device: options.Device = None,
    cache: options.Cache = True,
    as_json: options.Json = False,
) -> None:
    """Fit one family to two or more columns."""
    source = options.Source.of(context)
    check_outputs(source.file, save)
    with running(cache, f"Fitting {source.name}") as notes:
        settings: dict[str, Any] = {
            "rotation": rotation,
            "degree": degree,
            "smoothing": smoothing,
            "divisor": divisor,
            "measure": measure,
            "cvm_weight": cvm_weight,
            "bounds": bounds,
            "solver": solver,
            "margins": margins,
            "tree": _read_tree(tree),
            "structure": structure,
            "factors": factors,
            "families": options.split_words(families) or None,
            "criterion": criterion,
            "truncate": int(truncate) if truncate and truncate.isdecimal() else truncate,
            "errors": errors,
            "fixed": _read_fixed(options.split_words(fixed)),
            "varying": options.split_words(varying) or None,
        }
        jaxcop.Estimator(family, method, **settings)  # refuses a mistake before the file is read
        table = source.read(dates=serial or bool(changes))
        values, rows = (
            table.values,
            {k: getattr(table, k) for k in ("censored", "covariates", "weights")},
        )
        if serial or changes:
            from jaxcop.report.record import arranged

            values, rows = arranged(values, changes, **rows)
        result = jaxcop.fit(
            values, family, method, serial=serial, device=device, **rows, **settings
        )
        if save and result.converged:
            jaxcop.save(result, save)
        if as_json:
            say_json(describe_fit(result) | {"warnings": notes})
        else:
            say(result)
    if not result.converged:
        raise typer.Exit(1)


def _read_fixed(words: list[str]) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, value in (word.split("=") for word in words)}
    except ValueError:
        raise InputError(
            f"--fixed takes NAME=VALUE, as in df=4; not {','.join(words)!r}."
        ) from None


def _read_tree(text: str | None) -> Any:
    try:
        return text if text in (None, "auto") else json.loads(str(text))
    except (ValueError, RecursionError):
        raise InputError(f"--tree is auto, or nests such as [0,[1,2]]; not {text!r}.") from None


def describe_fit(result: Any) -> dict[str, Any]:
    from jaxcop.fitting.printing import edges_of
    from jaxcop.fitting.result import fitted_of

    estimator, data = result.estimator, fitted_of(result).data
    fields = (
        "n params stderr objective converged at_bound message "
        "tau lambda_lower lambda_upper loglik aic bic"
    )
    return {
        "family": estimator.family.__name__.lower(),
        "rotation": estimator.rotation,
        "method": estimator.method,
        "columns": data.names,
        "tree": estimator.tree,
        **(
            {}
            if (edges := edges_of(fitted_of(result))) is None
            else {"edges": edges.to_dict("records")}
        ),
        "dropped": data.dropped,
        "censored": data.censored_count,
        "serial": data.serial,
        "parameter_names": fitted_of(result).parameter_names,
        "constancy_pvalue": result.constancy_pvalue if data.coefficients else None,
    } | {name: getattr(result, name) for name in fields.split()}
