"""One description of a model in plain values, for saved files, plans and checkpoints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcop import Nested, Vine
from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families import Bezier, find_family
from jaxcop.copulas.families.composed import Part, Parts, check_depth
from jaxcop.copulas.families.patterned import Pattern, Patterned
from jaxcop.copulas.families.vines.structure import Edge, Structure
from jaxcop.copulas.family import Family
from jaxcop.copulas.multivariate.nested import Nests, check_nestable
from jaxcop.copulas.multivariate.trees import Tree
from jaxcop.copulas.rotated import check_rotation
from jaxcop.copulas.written.overrides import as_functions
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_ATOMS, MAX_DEGREE, MAX_DIM, MAX_PARTS
from jaxcop.numerics.revisions import lowered_text


def describe(family: Family, rotation: int = 0) -> dict[str, Any]:
    """The keys of what a family lacks hold None."""
    shape, content = family.shape, dict.fromkeys(("shape", "tree", "degree"))
    if isinstance(shape, Nests):
        content["tree"] = shape.tree.children
    elif isinstance(shape, Structure):
        pairs = zip(shape.edges, shape.parts, strict=True)
        edges = [
            {"edge": edge.key} | describe(part.family(2), part.rotation) for edge, part in pairs
        ]
        content["shape"] = {"edges": edges, "order": shape.order}
    elif isinstance(shape, Pattern):
        content["shape"] = {"structure": shape.structure, "factors": shape.factors}
    elif isinstance(shape, Parts):
        content["shape"] = [describe(part.family(family.dim), part.rotation) for part in shape]
    else:
        content["degree" if issubclass(family.cls, Bezier) else "shape"] = shape
    return {"family": family.name, "rotation": rotation} | content


def family_from(content: Mapping[str, Any], dim: int, depth: int = 0) -> tuple[Family, int]:
    """The family and the rotation that `describe` gave. Keys that are absent count as None."""
    cls, rotation = find_family(content["family"])
    check_rotation(turned := content.get("rotation", 0))
    shape, tree, degree = map(content.get, ("shape", "tree", "degree"))
    if tree is not None:
        check_nestable(cls)
        (tree := Tree.of(tree)).check_whole()
        if dim not in (2, tree.dim):
            raise InputError(f"The tree {tree} has {tree.dim} columns, not {dim}.")
        dim = tree.dim
        cls, shape = (Nested, Nests(cls, tree)) if len(tree.nests) > 1 or depth else (cls, None)
    elif isinstance(shape, dict) and cls is Vine:
        check_depth(depth + 1)
        check_count("The number of edges", len(shape["edges"]), 0, MAX_DIM**2)
        pairs = [family_from(edge, 2, depth + 1) for edge in shape["edges"]]
        edges, on_them = (
            [Edge.of(x["edge"]) for x in shape["edges"]],
            [Part(x.cls, turn, x.shape) for x, turn in pairs],
        )
        shape = Structure.of(edges, on_them, dim, shape["order"])
    elif isinstance(shape, dict):
        (shape := Pattern(cls, shape["structure"], shape["factors"])).check()
        cls = Patterned
    elif isinstance(shape, list):
        check_count("The number of parts", len(shape), 1, MAX_PARTS)
        check_depth(depth + 1)
        parts = [family_from(part, dim, depth + 1) for part in shape]
        (shape := Parts(Part(part.cls, turn, part.shape) for part, turn in parts)).check_size()
    elif degree is not None:
        shape = check_count("degree", degree, 1, MAX_DEGREE)
    elif shape is not None:
        shape = check_count("The number of atoms", shape, 1, MAX_ATOMS)
    return Family(cls, dim, shape), (rotation + turned) % 360


def copula_from(content: Mapping[str, Any], dim: int) -> Copula:
    """From a description that has the `params` too. They are checked."""
    params = np.array(content["params"], float)
    # Older files leave a degree to be read from the number of control points.
    is_curve = issubclass(find_family(content["family"])[0], Bezier)
    family, rotation = family_from(
        {"degree": params.size - 1, **content} if is_curve else content, dim
    )
    if params.shape != (len(family.parameters),):
        raise InputError(f"{family.name} does not have {params.size} parameters.")
    family.check(params)
    return family.public_member(params, rotation)


def check_can_be_saved(family: Family) -> int:
    """Return its generation, which says how new a format it needs."""
    if (generation := family.traits.generation) is None:
        raise InputError(
            f"{family.label()} cannot be saved: it rests on your own formulas, and JSON holds no "
            "code. Store its params yourself, and make the copula from them again."
        )
    return generation


def identity_of(family: Family) -> str:
    """Text that changes whenever the family would compute something else."""
    content, is_ours = describe(family), family.cls.__module__.startswith("jaxcop.")
    name = family.name if content["shape"] is None else family.label()
    if isinstance(family.shape, Structure):
        name += f" {family.shape} " + " ".join(map(identity_of, family.shape.kinds))
    if isinstance(family.shape, Parts):
        name += " " + " ".join(identity_of(leaf) for leaf in _leaves(family))
    if is_ours:
        return name
    template, params = family.member(None), np.zeros(len(family.parameters))
    programs = [
        lowered_text(function, params, np.zeros(shape))
        for function, shape in as_functions(template)
    ]
    if isinstance(template, Archimedean):
        pair = family.pair
        programs.insert(
            0, lowered_text(lambda p, t: pair.member(p).log_generator(t), params, np.zeros(3))
        )
        return f"{name} {pair.parameters} {''.join(programs)}"
    return f"{name} {family.parameters} {''.join(programs)}"


def _leaves(family: Family) -> list[Family]:
    if not isinstance(family.shape, Parts):
        return [family]
    return [leaf for part in family.shape for leaf in _leaves(part.family(family.dim))]
