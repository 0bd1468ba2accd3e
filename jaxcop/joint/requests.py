"""From the options of a joint fit to its parts: which margins, what is fixed, and what varies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.errors import InputError, check_choice
from jaxcop.joint.layout import Followed
from jaxcop.joint.margin_models import JaxFamily, MarginModel, ScipyFamily
from jaxcop.joint.margins import AnyMargin
from jaxcop.joint.observed_models import Empirical, FittedByItself, Held, Tailed
from jaxcop.joint.scipy_search import is_scipy_family
from jaxcop.margins import base, tailed
from jaxcop.margins.observed import UniformMargin
from jaxcop.margins.twins import TWINS, shapes_of, twin_family

_NAMED = {"empirical": Empirical(), "uniform": Held(UniformMargin()), "tailed": Tailed(0.9)}
DEPENDENCE = "dependence"
_PLACES = "loc", "scale", "mean", "mu", "p"


def for_each_column(what: str, value: Any, dim: int) -> Any:
    values = value if isinstance(value, tuple | list) else [value] * dim
    if len(values) != dim:
        raise InputError(f"Give one {what} for all columns, or {dim}; not {len(values)}.")
    return values


def kinds_of_margins(margins: Any, names: Sequence[str]) -> Any:
    """A dict names some columns, and leaves the others to "auto"."""
    if not isinstance(margins, Mapping):
        return for_each_column("margin", margins, len(names))
    named = {str(name): kind for name, kind in margins.items()}
    for name in named:
        check_choice("column", name, names)
    return [named.get(name, "auto") for name in names]


def parameters_of(kind: Any) -> list[str]:
    """Those that can be fixed."""
    kind = TWINS.get(kind, kind) if isinstance(kind, str) else kind
    if isinstance(kind, type) and issubclass(kind, base.Margin):
        return list(kind.parameters)
    return [*shapes_of(kind), "loc", "scale"] if is_scipy_family(kind) else []


def margin_model(kind: Any, fixed: Mapping[str, Any], holds_place: bool) -> MarginModel:
    """holds_place: whether SciPy's positive families start at zero, as jaxcop's own always do."""
    if isinstance(kind, str):
        check_choice("margin", kind, ["auto", *_NAMED, *TWINS])
        if kind in _NAMED:
            return _NAMED[kind]
        kind = TWINS[kind]
    if kind is tailed or isinstance(kind, tailed):
        return Tailed(kind.quantile)
    if not (names := parameters_of(kind)):
        if hasattr(kind, "fit") and callable(kind) and not hasattr(kind, "shapes"):
            return FittedByItself(kind)
        return Held(AnyMargin.of(kind).source)
    for name in fixed:
        check_choice(f"parameter of {getattr(kind, 'name', None) or kind.__name__}", name, names)
    if isinstance(kind, type):
        return _in_jax(kind, fixed)
    twin, is_count = twin_family(kind), hasattr(kind, "pmf")
    if twin and (holds_place or is_count or set(base.hints_of(twin)[0].held) <= set(fixed)):
        return _in_jax(twin, {k: x for k, x in fixed.items() if k in twin.parameters})
    usual = {"loc": 0.0} | ({"scale": 1.0} if kind.b == 1 else {})
    return ScipyFamily(kind, _numbers((usual if holds_place and kind.a == 0 else {}) | dict(fixed)))


def _in_jax(family: type[base.Margin], fixed: Mapping[str, Any]) -> JaxFamily:
    base.check_is_complete(family)
    hints, defaults = base.hints_of(family)
    held = _numbers({name: defaults[name] for name in hints.held} | dict(fixed))
    for name, value in held:
        if not (allowed := family.parameters[name]).contains(np.array(value)):
            raise InputError(
                f"{family.__name__} needs {name} in {allowed}, but fixed gives {value:g}."
            )
    return JaxFamily(family, held, base.revision_of_family(family))


def _numbers(fixed: Mapping[str, Any]) -> tuple[tuple[str, float], ...]:
    """None sets a parameter free."""
    try:
        return tuple(sorted((k, float(x)) for k, x in fixed.items() if x is not None))
    except (TypeError, ValueError):
        raise InputError(
            f"fixed gives a number for each of some parameters, not {fixed!r}."
        ) from None


class Varying:
    """Which covariates each parameter follows. It notices a name that nothing has asked for."""

    def __init__(self, varying: Any, data: Data) -> None:
        if varying is not None and data.design is None:
            raise InputError(
                "varying names the parameters that follow covariates. Give covariates too."
            )
        names = [varying] if isinstance(varying, str) else varying or ()
        self.asked = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
        self.design = data.design
        self.known = {DEPENDENCE: None}

    def of_margin(self, column: str, model: MarginModel) -> Followed:
        def of_axis(axis: str) -> tuple[int, ...] | None:
            # A location of another name moves the scale too, as a gamma margin's mean does.
            others = ["location", *["scale"] * ("scale" not in model.links)] * (
                axis == model.location
            )
            names = [axis, *others, *["shape"] * (axis not in _PLACES)]
            return self.columns(
                [*(f"{column} {name}" for name in names), *names], axis == model.location
            )

        return tuple(map(of_axis, model.links))

    def of_copula(self, axes: Sequence[str], usual: Sequence[str]) -> Followed:
        """usual: those that "dependence" stands for."""
        return tuple(
            self.columns([name, name.rstrip("_0123456789"), *[DEPENDENCE, "tau"] * (name in usual)])
            for name in axes
        )

    def columns(self, names: Sequence[str], by_default: bool = False) -> tuple[int, ...] | None:
        """Of the design, for the first of these names that was asked for."""
        self.known |= dict.fromkeys(names)
        name = next((name for name in names if name in self.asked), None)
        if self.design is None or (name is None and not by_default):
            return None
        everything = range(len(self.design.names))
        if (sources := self.asked.get(name)) is None:
            return tuple(everything)
        for source in (
            sources := [sources] if isinstance(sources, str) else list(map(str, sources))
        ):
            check_choice("covariate", source, self.design.sources)
        if sources and not self.design.has_intercept:
            raise InputError("These covariates add up to a constant, so none can be left out.")
        chosen = sorted(
            {k for source in sources for k in everything[self.design.columns_of(source)]}
        )
        return (0, *chosen) if chosen else None

    def check(self) -> None:
        for name in self.asked:
            check_choice("parameter that can vary", name, self.known)
