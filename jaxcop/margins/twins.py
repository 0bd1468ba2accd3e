"""SciPy's distributions, and the families here that equal them."""

from typing import Any

import numpy as np

from jaxcop import margins
from jaxcop.errors import InputError
from jaxcop.margins.base import Margin

TWINS: dict[str, type[Margin]] = {
    name: getattr(margins, name) for name in margins.__all__ if name not in ("Margin", "tailed")
}


def twin_family(family: Any) -> type[Margin] | None:
    """Of one of SciPy's classic families. A user's subclass of one has none."""
    is_scipys = type(family).__module__.startswith("scipy.stats")
    name = type(family).__name__.removesuffix("_gen")
    return TWINS.get(name) if is_scipys else None


def twin_of(frozen: Any) -> Margin | None:
    if type(frozen).__module__.startswith("scipy.stats") and "Normal" in type(frozen).__name__:
        return margins.norm(frozen.mu, frozen.sigma)
    if (family := twin_family(getattr(frozen, "dist", None))) is None:
        return None
    try:
        return family(*frozen.args, **frozen.kwds)
    except InputError:  # such as infinite degrees of freedom
        return None


def as_scipy(margin: Any) -> Any:
    """SciPy's twin of a margin, or the margin itself if there is none."""
    if TWINS.get(name := type(margin).__name__) is not type(margin):
        return margin
    from scipy import stats

    return frozen(getattr(stats, name), {key: getattr(margin, key) for key in margin.parameters})


def frozen(family: Any, values: dict[str, Any]) -> Any:
    """One of SciPy's, with all its parameters in `args`."""
    names = [*shapes_of(family), "loc", *["scale"] * (not hasattr(family, "pmf"))]
    arguments = [values.get(name, 0) for name in names]
    return family(*(value if np.ndim(value) else float(value) for value in arguments))


def shapes_of(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()
