"""Vines to and from pyvinecopulib's, whose variables count from 1 and whose order is reversed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcop.copulas.copula import Copula, marginal_of, unrotate
from jaxcop.copulas.families.bb1 import BB1
from jaxcop.copulas.families.bb6 import BB6
from jaxcop.copulas.families.bb7 import BB7
from jaxcop.copulas.families.bb8 import BB8
from jaxcop.copulas.families.clayton import Clayton
from jaxcop.copulas.families.frank import Frank
from jaxcop.copulas.families.gaussian import Gaussian
from jaxcop.copulas.families.gumbel import Gumbel
from jaxcop.copulas.families.independence import Independence
from jaxcop.copulas.families.joe import Joe
from jaxcop.copulas.families.khoudraji import Khoudraji
from jaxcop.copulas.families.student import Student
from jaxcop.errors import InputError

_ALIKE = Gaussian, Student, Clayton, Gumbel, Frank, Joe, BB1, BB6, BB7, BB8
_FAMILIES: dict[str, Any] = {x.__name__.lower(): x for x in _ALIKE} | {"indep": Independence}


def edges_of(model: Any) -> tuple[dict[tuple[int, ...], Copula], list[int]]:
    """With the order of its Rosenblatt transform."""
    if not hasattr(model, "pair_copulas"):
        raise InputError(f"Give a pyvinecopulib.Vinecop, not {type(model).__name__}.")
    matrix, order, edges = np.array(model.matrix, int) - 1, [int(k) - 1 for k in model.order], {}
    for tree, pairs in enumerate(model.pair_copulas[: model.trunc_lvl]):
        for column, pair in enumerate(pairs):
            key = order[column], *matrix[tree::-1, column].tolist()
            edges[key] = _from_pair(pair, key)
    return edges, order[::-1]


def model_of(edges: Mapping[tuple[int, ...], Copula], order: Sequence[int]) -> Any:
    try:
        import pyvinecopulib as pv
    except ImportError:
        raise ImportError("to_vinecopulib needs pyvinecopulib: pip install pyvinecopulib") from None
    dim, backward = len(order), list(order[::-1])
    matrix, depth = np.fliplr(np.diag(np.array(order) + 1)), max(map(len, edges), default=1) - 1
    pairs: list[list[Any]] = [[None] * (dim - 1 - tree) for tree in range(depth)]
    for key, pair in edges.items():
        column, other = sorted(map(backward.index, key[:2]))
        matrix[len(key) - 2, column] = backward[other] + 1
        pairs[len(key) - 2][column] = _to_pair(pv, pair, backward[column] != key[0], key)
    return pv.Vinecop.from_structure(
        matrix=np.asfortranarray(matrix, np.uint64), pair_copulas=pairs
    )


def _from_pair(pair: Any, key: tuple[int, ...]) -> Copula:
    name, values = pair.family.name, np.ravel(pair.parameters)
    if name == "tawn":
        # Its quarter turns also exchange the two variables.
        shapes = values[:2][:: -1 if pair.rotation % 180 else 1]
        return Khoudraji(Gumbel(values[2]), shapes).rotated(pair.rotation)
    if name not in _FAMILIES:
        raise InputError(f"The edge {key} has the family {name}, which jaxcop lacks.")
    return _FAMILIES[name](*values).rotated(pair.rotation)


def _to_pair(pv: Any, pair: Copula, is_swapped: bool, key: tuple[int, ...]) -> Any:
    name = next((name for name, cls in _FAMILIES.items() if type(unrotate(pair)[0]) is cls), None)
    if type(base := unrotate(pair)[0]) is Khoudraji and type(base.copula) is Gumbel:
        name = "tawn"
    if name is None or np.ndim(pair.params) != 1:
        raise InputError(f"pyvinecopulib has no family for the edge {key}, which is {pair!r}.")
    base, rotation = unrotate(marginal_of(pair, (1, 0)) if is_swapped else pair)
    values = np.array(base.params, float)
    if name == "tawn":
        values = np.append(values[1:][:: -1 if rotation % 180 else 1], values[0])
    elif name in ("indep", "gaussian", "student", "frank"):
        values[:1] *= -1 if rotation % 180 else 1
        rotation = 0
    try:
        parameters = {"parameters": values[:, None]} if len(values) else {}
        return pv.Bicop(family=getattr(pv.BicopFamily, name), rotation=rotation, **parameters)
    except RuntimeError as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"pyvinecopulib cannot hold the edge {key}, which is {pair!r}: {reason}"
        ) from None
