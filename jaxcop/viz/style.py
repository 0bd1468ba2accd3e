"""What the plots share: colours, new axes, and labels that stay plain text."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
INK = "#333333"


def axes_or_new(ax: Any, columns: int = 1) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(1, columns, figsize=(4.8 * columns, 4.4), layout="constrained")[1]


def panels(
    rows: int, columns: int, width: float = 4.4, height: float = 4.0, **options: Any
) -> tuple[Figure, Any]:
    """A figure that needs no display, and its axes in one flat array."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def label(ax: Axes, title: str, x: str, y: str, legend: bool = False) -> Axes:
    ax.set_title(title, parse_math=False, fontsize=11, wrap=True)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        for text in ax.legend(frameon=False, fontsize=9).get_texts():
            text.set_parse_math(False)
    return ax


def png(figure: Figure, dpi: int = 110) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=dpi, metadata={"Software": None})
    return content.getvalue()
