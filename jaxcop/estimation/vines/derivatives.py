"""A vine's scores and their derivatives, in NumPy, from differences on each edge alone.

An edge's values depend only on its two nodes and its own parameters. A small stencil gives their
derivatives, and the chain rule joins those: backward for the scores, and forward for the Hessian.
That costs some twenty densities of the vine, however many parameters it has.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.estimation.box import Box
from jaxcop.estimation.solvers.newton import stencil
from jaxcop.estimation.vines.objective import Stepwise, across, turned
from jaxcop.numerics.arrays import Floats, Numbers

_STEP = 3e-4


class Derivatives(NamedTuple):
    """Along the free axes of the vine's box."""

    loglik: float  # the mean over the rows
    scores: Floats  # of shape (axes, n)
    slopes: Floats  # of the scores' mean, with a row for each score
    # Of each row's scores in its own columns' nodes, with shape (axes, the nodes' rows, n).
    in_columns: Floats


class _Local(NamedTuple):
    """An edge's results are its log likelihood and its nodes. Its inputs end with its own axes."""

    slopes: Floats  # of shape (results, inputs, n)
    bends: Floats  # of shape (results, inputs, inputs, n)
    axes: Numbers


class _Tangent(NamedTuple):
    """How a node moves with what it depends on. The axes come first, and then the columns."""

    places: Numbers
    values: Floats  # of shape (the node's rows, places, n)


def derivatives_at(
    formulas: Formulas, rows: Stepwise, z: Floats, is_joint: bool, with_columns: bool
) -> Derivatives:
    """is_joint: whether a score is the whole likelihood's, and not just its own edge's."""
    edges, (dim, width, count) = formulas.family.hints.edges.edges, rows.nodes.shape
    loglik, each = _on_each_edge(formulas, rows, z)
    weights = _weights_of_results(edges, each, width, count, is_joint)
    size, columns = len(z), dim * width * with_columns
    scores, slopes, mixed = (
        np.zeros((size, count)),
        np.zeros((size, size)),
        np.zeros((size, columns, count)),
    )
    unit = np.eye(width)[:, : width * with_columns, None] + np.zeros(count)
    tangents = {
        node: _Tangent(size + node[0] * width + np.arange(unit.shape[1]), unit)
        for node in rows.by_variable()
    }
    uses = Counter(node for edge in edges for node in edge.inputs)
    for edge, local, weight in zip(edges, each, weights, strict=True):
        own = _Tangent(local.axes, np.eye(len(local.axes))[..., None])
        places, inputs = _side_by_side([*(tangents[node] for node in edge.inputs), own], count)
        uses.subtract(edge.inputs)
        for node in (node for node in edge.inputs if not uses[node]):
            del tangents[node]
        for k, node in enumerate(edge.outputs):
            if uses[node]:
                rates = local.slopes[1 + k * width : 1 + (k + 1) * width]
                tangents[node] = _Tangent(places, np.einsum("oin,ipn->opn", rates, inputs))
        scores[local.axes] = np.einsum("on,oin->in", weight, local.slopes[:, 2 * width :])
        changes = np.einsum("ijn,jpn->ipn", np.einsum("on,oijn->ijn", weight, local.bends), inputs)
        split = np.searchsorted(places, size)
        moved = np.arange(split) if is_joint else np.searchsorted(places, local.axes)
        left = inputs[:, moved]
        slopes[np.ix_(places[moved], places[:split])] += (
            (left * rows.mass) @ changes[:, :split].mT
        ).sum(0)
        mixed[np.ix_(places[moved], places[split:] - size)] += np.einsum(
            "ipn,icn->pcn", left, changes[:, split:]
        )
    return Derivatives(loglik, scores, slopes, mixed)


def _on_each_edge(formulas: Formulas, rows: Stepwise, z: Floats) -> tuple[float, list[_Local]]:
    hints: Any = formulas.family.hints
    nodes, total, found, first = rows.by_variable(), 0.0, [], 0
    for edge, part, family in zip(
        hints.edges.edges, hints.edges.parts, hints.families, strict=True
    ):
        box, inputs = Box.of(family), np.concatenate([nodes[node] for node in edge.inputs])
        axes, count = first + np.arange(len(box.ranges)), len(inputs)
        offsets, slope_weights, bend_weights = stencil(count + len(axes))
        centre = z[axes].clip(box.limits[0] + _STEP, box.limits[1] - _STEP)
        moved = (inputs + _STEP * offsets[:, :count, None]).reshape(len(offsets), 2, count // 2, -1)
        # A point's two ends move as one.
        is_point = np.diff(inputs.reshape(2, count // 2, -1)[:, [0, -1]], axis=1) == 0
        moved = np.where(is_point, moved[:, :, -1:], moved)
        sides = (turned(moved[:, k], part.rotation, k) for k in range(2))
        params = box.params(centre + _STEP * offsets[:, count:])
        terms, *handed = across(replace(formulas, family=family), next(sides), next(sides), params)
        values = np.concatenate(
            [terms[:, None], *(turned(x, part.rotation, k) for k, x in enumerate(handed))], 1
        )
        rises = np.where(np.isinf(values[0]), 0, values[1:] - values[0]).swapaxes(0, 1)
        slopes, bends = slope_weights @ rises / _STEP, bend_weights @ rises[:, None] / _STEP**2
        # On a bound, the stencil stands just inside it.
        shift = z[axes] - centre
        value = values[0] + np.einsum("oin,i->on", slopes[:, count:], shift)
        slopes += np.einsum("oijn,j->oin", bends[:, :, count:], shift)
        nodes |= dict(zip(edge.outputs, np.split(value[1:], 2), strict=True))
        total, first = total + value[0] @ rows.mass, first + len(axes)
        found.append(_Local(slopes, bends, axes))
    return total, found


def _weights_of_results(
    edges: Any, each: list[_Local], width: int, count: int, is_joint: bool
) -> list[Floats]:
    """How much each edge's results count in a row's log likelihood."""
    pulled: dict[Any, Floats] = defaultdict(lambda: np.zeros((width, count)))
    found = []
    for edge, local in zip(edges[::-1], each[::-1], strict=True):
        found.append(np.vstack([np.ones(count), *(pulled[node] for node in edge.outputs)]))
        if is_joint:
            slopes = np.einsum("on,oin->in", found[-1], local.slopes[:, : 2 * width])
            for node, own in zip(edge.inputs, np.split(slopes, 2), strict=True):
                pulled[node] += own
    return found[::-1]


def _side_by_side(tangents: list[_Tangent], count: int) -> _Tangent:
    places = np.unique(np.concatenate([one.places for one in tangents]))
    values = np.zeros((sum(len(one.values) for one in tangents), len(places), count))
    first = 0
    for one in tangents:
        values[first : (first := first + len(one.values)), np.searchsorted(places, one.places)] = (
            one.values
        )
    return _Tangent(places, values)
