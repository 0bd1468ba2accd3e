"""The options that several commands share, and reading the data that they name."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxcop.errors import InputError

if TYPE_CHECKING:
    from jaxcop.io.reading.tables import Table

File = Annotated[
    Path | None,
    typer.Argument(help="A table, as text, a workbook, Parquet or Stata; - for standard input."),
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
Sheet = Annotated[
    str | None, typer.Option(help="The sheet of a workbook, or the file in an archive.")
]
Missing = Annotated[
    list[str] | None,
    typer.Option(
        metavar="CODES", help="What stands for a missing value, with commas between; or none."
    ),
]
Censored = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[COLUMN=]FLAGS",
        help="A column of flags, where 1 marks a value that is censored on the right. Give it "
        "once for each censored column.",
    ),
]
LeftCensored = Annotated[
    list[str] | None,
    typer.Option(metavar="[COLUMN=]FLAGS", help="The same, where 1 marks censoring on the left."),
]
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
    missing: Sequence[str] | None
    censored: Sequence[str] | None
    left_censored: Sequence[str] | None

    @staticmethod
    def of(context: typer.Context) -> "Source":
        """From the command's options of the same names."""
        return Source(**{field.name: context.params[field.name] for field in fields(Source)})

    @property
    def name(self) -> str:
        return self.dataset or (
            "standard input" if str(self.file) == "-" else Path(str(self.file)).name
        )

    def read(self, count: str = "two") -> "Table":
        from jaxcop.io.datasets import load_dataset
        from jaxcop.io.reading.names import find_column
        from jaxcop.io.reading.tables import Reading, Table, read

        if (self.file is None) == (self.dataset is None):
            raise InputError("Give either a file (- for standard input) or --dataset loss-alae.")
        if self.file is not None:
            codes = [code.strip() for text in self.missing or () for code in text.split(",")]
            reading = Reading(
                columns=self.columns or (),
                delimiter=self.delimiter,
                decimal=self.decimal,
                encoding=self.encoding,
                header=self.header,
                sheet=self.sheet,
                missing=codes or None,
                flags=self._flags(),
                count=count,
            )
            return read(self.file, reading)
        values, flags = load_dataset(str(self.dataset), censored=True)
        wanted = list(self._flags().items())
        if wanted and not (
            flags.any(axis=None) and wanted in ([(key, ("censored", 1))] for key in (0, "loss"))
        ):
            raise InputError(
                "Of the bundled data only loss-alae has flags: --censored loss=censored."
            )
        order = [find_column(name, list(values)) for name in self.columns or values]
        return Table(values.iloc[:, order], flags.iloc[:, order] * bool(wanted))

    def _flags(self) -> dict[str | int, tuple[str, int]]:
        """Flags with no column named belong to the first column, and then to the second."""
        flags: dict[str | int, tuple[str, int]] = {}
        for side, texts in ((1, self.censored), (-1, self.left_censored)):
            for text in texts or ():
                column, _, name = text.rpartition("=")
                if (key := column or len(flags)) in flags:
                    raise InputError(
                        f"Give {key!r} one column of flags: 1 right, -1 left, 0 observed."
                    )
                flags[key] = name, side
        return flags
