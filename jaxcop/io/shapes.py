"""The shape of a flexible model as JSON: a number of atoms, or a list of parts."""

from typing import Any

from jaxcop.copulas.families import find_family
from jaxcop.copulas.families.composed import Part, Parts
from jaxcop.copulas.family import Family
from jaxcop.copulas.multivariate.trees import Tree
from jaxcop.copulas.parametric import Kind
from jaxcop.copulas.rotated import check_rotation
from jaxcop.errors import check_count
from jaxcop.limits import MAX_ATOMS, MAX_DEGREE, MAX_PARTS


def generation(family: Family) -> int:
    """0 for a pair's Archimedean copula, 1 for more variables or an elliptical one, and 2 for the
    flexible models. Each needed a new version of the formats.
    """
    if family.is_flexible or family.kind is Kind.EXTREME_VALUE:
        return 2
    return int(family.dim > 2 or family.kind is Kind.ELLIPTICAL)


def describe_shape(shape: Any) -> Any:
    if not isinstance(shape, Parts):
        return shape
    return [
        {
            "family": part.cls.__name__,
            "rotation": part.rotation,
            "shape": describe_shape(part.shape),
            "tree": part.tree and part.tree.children,
            "degree": part.degree,
        }
        for part in shape
    ]


def rebuild_shape(content: Any) -> Any:
    if not isinstance(content, list):
        return content and check_count("The number of atoms", content, 1, MAX_ATOMS)
    check_count("The number of parts", len(content), 1, MAX_PARTS)
    (parts := Parts(map(_part, content))).check_size()
    return parts


def _part(content: dict[str, Any]) -> Part:
    check_rotation(content["rotation"])
    return Part(
        find_family(content["family"])[0],
        content["rotation"],
        rebuild_shape(content["shape"]),
        content["tree"] and Tree.of(content["tree"]),
        content["degree"] and check_count("degree", content["degree"], 1, MAX_DEGREE),
    )
