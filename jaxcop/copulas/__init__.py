"""The copula families, and finding one by name."""

import re

from jaxcop.copulas import nelsen
from jaxcop.copulas.amh import AMH
from jaxcop.copulas.archimedean import FAMILIES, Archimedean
from jaxcop.copulas.bb import BB1, BB6, BB7, BB8
from jaxcop.copulas.bezier import Bezier
from jaxcop.copulas.clayton import Clayton
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.cotangent import Cotangent, ScaledCotangent
from jaxcop.copulas.frank import Frank
from jaxcop.copulas.gumbel import Gumbel
from jaxcop.copulas.hyperbolic import Coth, Csch
from jaxcop.copulas.independence import Independence
from jaxcop.copulas.joe import Joe
from jaxcop.copulas.ranges import Range
from jaxcop.errors import InputError, check_choice

__all__ = [
    "AMH", "BB1", "BB6", "BB7", "BB8", "Archimedean", "Bezier", "Clayton", "Copula", "Cotangent",
    "Coth", "Csch", "Frank", "Gumbel", "Independence", "Joe", "Range", "ScaledCotangent",
    "find_family", "nelsen",
]  # fmt: skip


def find_family(family: object) -> tuple[type[Archimedean], int]:
    """The family, and the rotation, that a class or a name such as "gumbel-180" stands for."""
    if isinstance(family, type) and issubclass(family, Archimedean):
        return family, 0
    if not isinstance(family, str):
        raise InputError(f"Give a family by name or class, such as 'gumbel', not {family!r}.")
    known = {_plain(name): cls for name, cls in FAMILIES.items() if not name.startswith("_")}
    name, rotation = _plain(family), 0
    if name not in known and (turned := re.fullmatch(r"(.+?)(90|180|270)", name)):
        name, rotation = turned[1], int(turned[2])
    check_choice("family", name if name in known else family, known)
    return known[name], rotation


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower().replace("é", "e"))
