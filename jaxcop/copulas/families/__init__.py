"""The built-in families, and finding any family by name."""

import functools
import re

from jaxcop.copulas.copula import FAMILIES, Copula
from jaxcop.copulas.families import nelsen as nelsen
from jaxcop.copulas.families.amh import AMH
from jaxcop.copulas.families.bb1 import BB1
from jaxcop.copulas.families.bb6 import BB6
from jaxcop.copulas.families.bb7 import BB7
from jaxcop.copulas.families.bb8 import BB8
from jaxcop.copulas.families.bezier import Bezier
from jaxcop.copulas.families.clayton import Clayton
from jaxcop.copulas.families.cotangent import Cotangent
from jaxcop.copulas.families.coth import Coth
from jaxcop.copulas.families.csch import Csch
from jaxcop.copulas.families.fgm import FGM
from jaxcop.copulas.families.frailty import Frailty
from jaxcop.copulas.families.frank import Frank
from jaxcop.copulas.families.galambos import Galambos
from jaxcop.copulas.families.gaussian import Gaussian
from jaxcop.copulas.families.gumbel import Gumbel
from jaxcop.copulas.families.husler_reiss import HuslerReiss
from jaxcop.copulas.families.independence import Independence
from jaxcop.copulas.families.joe import Joe
from jaxcop.copulas.families.khoudraji import Khoudraji
from jaxcop.copulas.families.mixture import Mixture
from jaxcop.copulas.families.plackett import Plackett
from jaxcop.copulas.families.scaled_cotangent import ScaledCotangent
from jaxcop.copulas.families.student import Student
from jaxcop.copulas.families.vines.vine import Vine
from jaxcop.errors import InputError, check_choice

# The one list of built-in families. `jaxcop` exports them.
__all__ = [  # noqa: RUF022
    "Independence",
    "Clayton",
    "Gumbel",
    "Frank",
    "Joe",
    "AMH",
    "Cotangent",
    "Coth",
    "Csch",
    "ScaledCotangent",
    "BB1",
    "BB6",
    "BB7",
    "BB8",
    "Bezier",
    "Gaussian",
    "Student",
    "Galambos",
    "HuslerReiss",
    "Frailty",
    "Mixture",
    "Khoudraji",
    "Plackett",
    "FGM",
    "Vine",
]
BUILT_IN: tuple[type[Copula], ...] = tuple(globals()[name] for name in __all__)
_USUAL = Clayton, Gumbel, Frank, Joe, AMH, Cotangent, Gaussian, Student
_FLEXIBLE = Galambos, HuslerReiss, Frailty, Mixture, Khoudraji
# By default `select` compares "all", and `analyze` the "usual" ones.
FAMILY_LISTS = {
    "all": tuple(family for family in BUILT_IN if family not in (*_FLEXIBLE, Plackett, FGM, Vine)),
    "usual": _USUAL,
    "flexible": (*_USUAL, BB1, *_FLEXIBLE),
}


def find_family(family: object) -> tuple[type[Copula], int]:
    """The family, and the rotation, that a class or a name such as "gumbel-180" stands for."""
    if isinstance(family, type) and issubclass(family, Copula):
        return family, 0
    if not isinstance(family, str):
        raise InputError(f"Give a family by name or class, such as 'gumbel', not {family!r}.")
    if (cls := FAMILIES.get(family)) is not None and _is_complete(cls):
        return cls, 0
    known = {_plain(name): cls for name, cls in FAMILIES.items() if _is_complete(cls)}
    name, rotation = _plain(family), 0
    if name not in known and (turned := re.fullmatch(r"(.+?)(90|180|270)", name)):
        name, rotation = turned[1], int(turned[2])
    check_choice("family", name if name in known else family, known)
    return known[name], rotation


def _is_complete(family: type[Copula]) -> bool:
    """False for a base class that other families share."""
    is_defined = (isinstance(family.parameters, dict) and family.parameters) or family._overrides
    return not family.__name__.startswith("_") and (bool(is_defined) or family in BUILT_IN)


@functools.lru_cache(maxsize=256)
def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower().replace("é", "e").replace("ü", "u"))
