"""Tables as CSV, Markdown and LaTeX, in which every name stays plain text."""

import re
from typing import Any

import pandas as pd

from jaxcop.display.summary import readable

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
}


def to_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def defused(cell: Any) -> Any:
        return "'" + cell if isinstance(cell, str) and re.match(r"\s*[=+@-]|[\t\r]", cell) else cell

    safe = table.apply(
        lambda column: column if column.dtype.kind in "fiub" else column.map(defused)
    )
    # The writer quotes only the line ends that it uses itself. So it is given both, and they are
    # then shortened outside the quotes.
    parts = safe.rename(columns=defused).to_csv(index=False, lineterminator="\r\n").split('"')
    parts[::2] = [part.replace("\r\n", "\n") for part in parts[::2]]
    return '"'.join(parts)


def to_markdown(table: pd.DataFrame, figures_from: int | None = None) -> str:
    """figures_from: from this column on, the cells are numbers that are already text."""

    def line(cells: list[str]) -> str:
        escaped = (
            re.sub(r"([\\`*<>\[\]|&$~]|\b_|_\b)", r"\\\1", " ".join(cell.split())) for cell in cells
        )
        return f"| {' | '.join(escaped)} |\n"

    header, *rows = _cells(table)
    rule = (
        "|" + "".join("--:|" if right else "---|" for right in _numeric(table, figures_from)) + "\n"
    )
    return line(header) + rule + "".join(map(line, rows))


def to_latex(table: pd.DataFrame, figures_from: int | None = None) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + " \\\\\n"

    header, *rows = _cells(table)
    alignment = "".join("r" if right else "l" for right in _numeric(table, figures_from))
    body = f"\\hline\n{line(header)}\\hline\n{''.join(map(line, rows))}\\hline\n"
    if figures_from is not None:
        body = re.sub(r"(?<=& )-(?=\d)", "$-$", body)
    return f"\\begin{{tabular}}{{{alignment}}}\n{body}\\end{{tabular}}\n"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    return [[str(name) for name in table.columns], *readable(table).to_numpy().tolist()]


def _numeric(table: pd.DataFrame, figures_from: int | None) -> list[bool]:
    first = table.shape[1] if figures_from is None else figures_from
    return [dtype.kind in "fiu" or k >= first for k, dtype in enumerate(table.dtypes)]
