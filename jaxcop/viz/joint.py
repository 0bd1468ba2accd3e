"""Pictures of a joint model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxcop.joint.level_curves import LevelCurve
from jaxcop.viz.fits import thinned
from jaxcop.viz.style import COLOURS, INK, axes_or_new, label


def plot_level_curve(
    curves: LevelCurve | Sequence[LevelCurve],
    ax: Axes | None = None,
    *,
    data: Any = None,
    band: Any = None,
) -> Axes:
    """Draw level curves, each with its likeliest event.

    curves: This is what `JointModel.level_curve` gives, or a list of such curves.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    data: These rows are drawn behind them.
    band: This is what `interval` gives for the question `lambda m: m.level_curve(...)`, or a list
        with one for each curve.
    """
    ax, curves = axes_or_new(ax), [curves] if isinstance(curves, LevelCurve) else curves
    if data is not None:
        points = thinned(np.asarray(data, float))
        ax.scatter(points[:, 0], points[:, 1], s=6, color=INK, alpha=0.35, linewidths=0)
    for index, curve in enumerate(curves):
        colour = COLOURS[index % len(COLOURS)]
        ax.plot(curve.x, curve.y, color=colour, label=f"period {curve.period:g} ({curve.kind})")
        ax.plot(*curve.likeliest, "o", color=colour, markeredgecolor="white", markersize=8)
    bands = [] if band is None else band if isinstance(band[0], tuple | list) else [band]
    for index, ends in enumerate(bands):
        low, high = (getattr(end, "events", end) for end in ends)
        outline = np.vstack([low, high[::-1]]).T
        ax.fill(*outline, color=COLOURS[index % len(COLOURS)], alpha=0.18, linewidth=0)
    x, y = curves[0].names
    return label(ax, "Return periods, and their likeliest events", x, y, legend=True)
