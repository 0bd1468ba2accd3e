"""The data that ship with jaxcop. Their sources are in `data/CREDITS.md`."""

from importlib import resources
from typing import Any

import pandas as pd

from jaxcop.errors import check_choice

# Each name's file, and the pair of columns that the papers study.
DATASETS = {
    "loss-alae": ("loss-alae", ["loss", "alae"]),
    "pima-skin-bmi": ("pima", ["skin", "bmi"]),
    "pima-bmi-bp": ("pima", ["bmi", "bp"]),
    "acme": ("acme", ["market", "acme"]),
}


def load_dataset(name: str) -> pd.DataFrame:
    """Two columns: "loss-alae", "pima-skin-bmi", "pima-bmi-bp" or "acme"."""
    check_choice("data set", name, DATASETS)
    file, columns = DATASETS[name]
    return bundled(file)[columns].astype(float)


def bundled(file: str, **options: Any) -> pd.DataFrame:
    with (resources.files("jaxcop.io") / "data" / f"{file}.csv").open(encoding="utf-8") as text:
        return pd.read_csv(text, **options)
