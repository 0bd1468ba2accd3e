"""The options that several commands share, and reading the data that they name."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxcop.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

File = Annotated[
    Path | None, typer.Argument(help="CSV, TSV, text, xlsx or Parquet; - for standard input.")
]
Dataset = Annotated[
    str | None,
    typer.Option(help="Bundled data instead: loss-alae, pima-skin-bmi, pima-bmi-bp or acme."),
]
Columns = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="FIRST SECOND", help="By name, or by position from 1."),
]
Delimiter = Annotated[
    str | None, typer.Option(help="What separates the cells: a character, tab or space.")
]
DecimalMark = Annotated[str | None, typer.Option(help="The decimal mark, . or ,")]
Encoding = Annotated[str | None, typer.Option(help="The text encoding, such as cp1250.")]
Header = Annotated[
    bool | None,
    typer.Option("--header/--no-header", help="Whether the table's first row holds names."),
]
Sheet = Annotated[str | None, typer.Option(help="The sheet of an xlsx workbook.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Device = Annotated[
    str | None, typer.Option(help="cpu, gpu, or one such as gpu:1. Default: all that JAX finds.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
Cache = Annotated[
    bool,
    typer.Option(
        "--cache/--no-cache", envvar="JAXCOP_CACHE", help="Keep compiled programs between runs."
    ),
]


@dataclass(frozen=True, kw_only=True)
class Source:
    """Where a command's data come from, and how the file is to be read."""

    file: Path | None
    dataset: str | None
    columns: tuple[str, str] | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    header: bool | None
    sheet: str | None

    @staticmethod
    def of(context: typer.Context) -> "Source":
        """From the command's options of the same names."""
        return Source(**{field.name: context.params[field.name] for field in fields(Source)})

    @property
    def name(self) -> str:
        return self.dataset or (
            "standard input" if str(self.file) == "-" else Path(str(self.file)).name
        )

    def read(self, pair: bool = True) -> "pd.DataFrame":
        from jaxcop.io.datasets import load_dataset
        from jaxcop.io.names import find_column
        from jaxcop.io.tables import read_columns

        settings = asdict(self)
        file, dataset, columns = (settings.pop(key) for key in ("file", "dataset", "columns"))
        if file is not None and dataset is None:
            return read_columns(file, columns or None, pair=pair, **settings)
        if file is not None or dataset is None:
            raise InputError("Give either a file (- for standard input) or --dataset loss-alae.")
        table = load_dataset(dataset)
        return (
            table.iloc[:, [find_column(name, list(table)) for name in columns]]
            if columns
            else table
        )
