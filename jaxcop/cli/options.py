"""The options that several commands share, and reading the data that they name."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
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
    typer.Option(metavar="FIRST SECOND ...", help="Two or more, by name or by position from 1."),
]
AllColumns = Annotated[bool, typer.Option("--all-columns", help="Take every numeric column.")]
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
Event = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[COLUMN=]STATUS",
        help="The opposite of --censored: a status, where 1 marks an event that was seen.",
    ),
]
Covariates = Annotated[
    list[str] | None,
    typer.Option(metavar="NAMES", help="Columns on which tau depends, with commas between."),
]
Weights = Annotated[
    str | None, typer.Option(metavar="NAME", help="A column of weights for the rows.")
]
Changes = Annotated[
    str | None, typer.Option(help="log or difference: take the changes from each row to the next.")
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
    columns: tuple[str, ...] | None
    all_columns: bool
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    header: bool | None
    sheet: str | None
    missing: Sequence[str] | None
    censored: Sequence[str] | None
    left_censored: Sequence[str] | None
    event: Sequence[str] | None
    covariates: Sequence[str] | None
    weights: str | None

    @staticmethod
    def of(context: typer.Context) -> "Source":
        """From the command's options of the same names."""
        source = Source(**{field.name: context.params[field.name] for field in fields(Source)})
        if source.columns and source.all_columns:
            raise InputError("Give either --columns or --all-columns.")
        # The parser takes two names after --columns. Any more arrive beside the file's name.
        words = [str(source.file)] * (source.file is not None) + context.args
        if len(words) < 2 and not (words and source.dataset and source.columns):
            return source
        if not source.columns:
            raise InputError(f"Give one file, not also {words[-1]!r}.")
        is_last = not (words[0] == "-" or Path(words[0]).exists())
        is_last &= words[-1] == "-" or Path(words[-1]).exists()
        file = None if source.dataset else Path(words.pop(-1 if is_last else 0))
        return replace(source, file=file, columns=(*source.columns, *words))

    @property
    def name(self) -> str:
        return self.dataset or (
            "standard input" if str(self.file) == "-" else Path(str(self.file)).name
        )

    def read(self, count: str = "two", dates: bool = False) -> "Table":
        from jaxcop.io.datasets import load_dataset
        from jaxcop.io.reading.names import find_column
        from jaxcop.io.reading.tables import Reading, Table, read

        if (self.file is None) == (self.dataset is None):
            raise InputError("Give either a file (- for standard input) or --dataset loss-alae.")
        if self.file is not None:
            codes = split_words(self.missing)
            reading = Reading(
                columns=self.columns or (),
                delimiter=self.delimiter,
                decimal=self.decimal,
                encoding=self.encoding,
                header=self.header,
                sheet=self.sheet,
                missing=codes or None,
                flags=self._flags(),
                covariates=split_words(self.covariates),
                weights=self.weights,
                dates=dates,
                count="all pairs" if self.all_columns else count,
            )
            return read(self.file, reading)
        if self.covariates or self.weights:
            raise InputError("The bundled data have no covariates or weights. Give a file.")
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
        for side, texts in ((1, self.censored), (-1, self.left_censored), (0, self.event)):
            for text in texts or ():
                column, _, name = text.rpartition("=")
                if (key := column or len(flags)) in flags:
                    raise InputError(
                        f"Give {key!r} one column of flags: 1 right, -1 left, 0 observed."
                    )
                flags[key] = name, side
        return flags


def split_words(texts: Sequence[str] | None) -> list[str]:
    return [word.strip() for text in texts or () for word in text.split(",")]
