"""The trees of a vine."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.sparse.csgraph import shortest_path

from jaxcop.copulas.families import Vine
from jaxcop.copulas.family import Family
from jaxcop.errors import InputError, check_count
from jaxcop.fitting.result import Fit, fitted_of
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope
from jaxcop.viz.style import COLOURS, INK, axes_or_new

# Beyond so many edges, their labels would hide each other.
_MOST_LABELLED = 24


def plot_vine(
    vine: Any, axes: Sequence[Axes] | None = None, *, trees: int = 3, names: Any = None
) -> Any:
    """Draw a vine's first trees. Each edge shows its family and its tau.

    vine: This is a `Vine`, or a fit of one.
    axes: It draws on these matplotlib axes, one for each tree, or else on new ones, and returns
        them.
    trees: It draws at most so many.
    names: These are the variables' names. By default they are a fit's, or numbers.
    """
    if isinstance(vine, Fit):
        vine, names = vine.copula, fitted_of(vine).data.names if names is None else names
    if not isinstance(vine, Vine) or np.ndim(vine.params) != 1 or not vine.edges:
        raise InputError("plot_vine needs one vine that has edges, or a fit of one.")
    structure, pairs = Family.of(vine)[0].shape, list(vine.edges.values())
    names, count = (
        range(vine.dim) if names is None else list(names),
        min(check_count("trees", trees, 1, 99), structure.depth),
    )
    panels = np.ravel(axes_or_new(axes, count))
    labels, owners = list(map(str, names)), {(k, frozenset[int]()): k for k in range(vine.dim)}
    for depth, (ax, tree) in enumerate(zip(panels, structure.trees[:count], strict=False), 1):
        edges = [structure.edges[k] for k in tree]
        links = np.array([[owners[node] for node in edge.inputs] for edge in edges])
        places, size = _spread_out(links), 9 if len(tree) < 10 else 7
        for k, ends in zip(tree, places[links], strict=True):
            with float64_scope():
                tau = float(pairs[k].tau)
            ax.plot(*ends.T, color=COLOURS[tau < 0], linewidth=0.6 + 6 * abs(tau), zorder=1)
            if len(tree) <= _MOST_LABELLED:
                _write(ax, ends.mean(0), f"{structure.parts[k]}\n{tau:.2f}", size - 1.5, "none")
        for place, text in zip(places, labels, strict=True):
            _write(ax, place, text, size, INK)
        ax.set_title(f"Tree {depth}", fontsize=11)
        ax.margins(0.15)
        ax.set_axis_off()
        labels = [edge.label(names).replace(" | ", "\n| ") for edge in edges]
        owners = {node: k for k, edge in enumerate(edges) for node in edge.outputs}
    return panels


def _write(ax: Axes, place: Floats, text: str, size: float, border: str) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": border, "alpha": 0.9}
    ax.text(
        place[0],
        place[1],
        text,
        ha="center",
        va="center",
        fontsize=size,
        bbox=box,
        parse_math=False,
    )


def _spread_out(links: Any) -> Floats:
    """Places whose distances are near those along the tree, by Guttman's majorisation."""
    count = len(links) + 1
    joined = np.zeros((count, count))
    joined[*links.T] = 1
    apart = shortest_path(joined, directed=False) + np.eye(count)
    weights, places = (
        apart**-2 * (1 - np.eye(count)),
        np.random.default_rng(0).normal(size=(count, 2)),
    )
    inverse = np.linalg.pinv(np.diag(weights.sum(1)) - weights)
    for _ in range(300):
        pulls = weights * apart / (np.linalg.norm(places[:, None] - places, axis=-1) + 1e-9)
        places = inverse @ (np.diag(pulls.sum(1)) - pulls) @ places
    return places
