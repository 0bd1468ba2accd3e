"""`jaxcop reproduce`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxcop.cli import options
from jaxcop.cli.output import check_outputs, running, say, say_json, say_table
from jaxcop.errors import check_choice, check_count, warn
from jaxcop.limits import MAX_REPLICATES
from jaxcop.runtime.files import write_atomically
from jaxcop.runtime.progress import activity

_DATASETS = {
    "loss": "loss-alae",
    "pima_skin_bmi": "pima-skin-bmi",
    "pima_bmi_bp": "pima-bmi-bp",
    "acme": "acme",
}


def reproduce(
    parts: Annotated[
        list[str] | None, typer.Argument(help="Parts, or whole papers. Default: all.")
    ] = None,
    list_parts: Annotated[bool, typer.Option("--list", help="Name the parts, and stop.")] = False,
    nutrient: Annotated[
        Path | None, typer.Option(help="The nutrient data, with columns calcium and vitamin_c.")
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Where tables and figures go.")
    ] = Path("reproduction"),
    figures: Annotated[bool, typer.Option(help="Draw the papers' figures too.")] = True,
    replications: Annotated[
        int | None, typer.Option(help="Use this count instead of the papers' own.")
    ] = None,
    seed: options.Seed = 0,
    device: options.Device = None,
    cache: options.Cache = True,
    as_json: options.Json = False,
) -> None:
    """Recompute the tables and figures of the five papers, beside their printed values."""
    with activity("Starting"):
        from jaxcop.display.text_tables import to_csv
        from jaxcop.papers.reproduction import PAPERS, PARTS

    if list_parts:
        if as_json:
            say_json({name: part.contents for name, part in PARTS.items()})
        else:
            say("\n".join(f"{name:<22}{part.contents}" for name, part in PARTS.items()))
        return
    for name in parts or ():
        check_choice("part", name, PARTS | dict.fromkeys(PAPERS))
    chosen = [name for name in PARTS if not parts or name in parts or name.split("-")[0] in parts]
    results = {}
    with running(cache, "Reproducing") as notes:
        run = _set_up(nutrient, replications, seed, device)
        output.mkdir(parents=True, exist_ok=True)
        check_outputs(nutrient, *(output / f"{name}.csv" for name in chosen))
        if nutrient is None and "plugin-data" in chosen:
            warn(
                "The nutrient data is not bundled, so its rows were left out. Give --nutrient FILE."
            )
        for name in chosen:
            table = run.run(name)
            write_atomically(output / f"{name}.csv", to_csv(table))
            drawn = _draw(run, name, output) if figures else []
            results[name] = {
                "cells": table.to_dict("records"),
                "errata": PARTS[name].errata,
                "figures": drawn,
            }
            if not as_json:
                say(f"\n{name}: {PARTS[name].contents}\n{PAPERS[name.split('-')[0]]}")
                say_table(table.drop(columns="part"))
                say(
                    ", ".join(
                        f"{count} {verdict}"
                        for verdict, count in table.verdict.value_counts().items()
                    )
                )
                say("".join(f"Erratum: {erratum}\n" for erratum in PARTS[name].errata))
    if as_json:
        say_json({"parts": results, "seed": seed, "warnings": notes})
    else:
        say(f"The results are in {output}")


def _set_up(nutrient: Path | None, replications: int | None, seed: int, device: str | None) -> Any:
    from jaxcop.io.datasets import bundled, load_dataset
    from jaxcop.io.reading.tables import read_table
    from jaxcop.papers.reproduction import Reproduction

    if replications is not None:
        check_count("--replications", replications, 2, MAX_REPLICATES)
    datasets = {name: load_dataset(bundle) for name, bundle in _DATASETS.items()}
    if nutrient is not None:
        datasets["nutrient"] = read_table(nutrient, ["calcium", "vitamin_c"])
    simulated, estimated = (
        bundled(f"printed-{kind}", dtype=str, na_filter=False)
        for kind in ("simulations", "estimates")
    )
    return Reproduction(simulated, estimated, datasets, replications, seed, device)


def _draw(run: Any, part: str, folder: Path) -> list[str]:
    from jaxcop.numerics.precision import float64_scope
    from jaxcop.papers.figures import FIGURES
    from jaxcop.viz.style import png

    names = []
    with float64_scope():
        for name, figure in FIGURES[part](run) if part in FIGURES else ():
            names.append(f"{name}.png")
            write_atomically(folder / names[-1], png(figure))
    return names
