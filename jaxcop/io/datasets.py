"""The data that ship with jaxcop. Their sources are in `data/CREDITS.md`."""

from importlib import resources
from typing import Any, Literal, overload

import pandas as pd

from jaxcop.errors import check_choice

# Each name's file, and the pair of columns that the papers study.
DATASETS = {
    "loss-alae": ("loss-alae", ["loss", "alae"]),
    "pima-skin-bmi": ("pima", ["skin", "bmi"]),
    "pima-bmi-bp": ("pima", ["bmi", "bp"]),
    "acme": ("acme", ["market", "acme"]),
}


@overload
def load_dataset(name: str, *, censored: Literal[False] = False) -> pd.DataFrame: ...
@overload
def load_dataset(name: str, *, censored: Literal[True]) -> tuple[pd.DataFrame, pd.DataFrame]: ...
def load_dataset(name: str, *, censored: bool = False) -> Any:
    """Return a bundled data set of two columns.

    name: This is "loss-alae", "pima-skin-bmi", "pima-bmi-bp" or "acme".
    censored: If true, it returns the data and their censoring flags, as `fit` takes them.
    """
    check_choice("data set", name, DATASETS)
    file, columns = DATASETS[name]
    table = bundled(file)
    data = table[columns].astype(float)
    if not censored:
        return data
    # Only the claims have flags: a loss is censored where it reached its policy's limit.
    return data, pd.DataFrame({columns[0]: table.get("censored", 0), columns[1]: 0}, table.index)


def bundled(file: str, **options: Any) -> pd.DataFrame:
    with (resources.files("jaxcop.io") / "data" / f"{file}.csv").open(encoding="utf-8") as text:
        return pd.read_csv(text, **options)
