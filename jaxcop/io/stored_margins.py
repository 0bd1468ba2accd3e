"""A margin as plain JSON values, and back."""

import itertools
import json
from typing import Any

import numpy as np

from jaxcop.errors import InputError, check_choice
from jaxcop.io.json_text import to_json
from jaxcop.joint.margins import AnyMargin, Share
from jaxcop.margins.base import Margin
from jaxcop.margins.observed import EmpiricalMargin, TailedMargin, UniformMargin
from jaxcop.margins.twins import TWINS
from jaxcop.numerics.arrays import Floats

# SciPy's newer distributions that it offers by name, and their parameters.
_NEWER = {"Normal": ("mu", "sigma"), "Uniform": ("a", "b"), "Binomial": ("n", "p"), "Logistic": ()}
# No distribution of SciPy's has more.
_MOST_PARAMETERS = 8


def describe_margin(margin: Any) -> dict[str, Any]:
    from scipy import stats

    if isinstance(margin, UniformMargin):
        return {"kind": "uniform"}
    if isinstance(margin, EmpiricalMargin):
        return {"kind": "empirical", "values": margin.values, "shares": margin.shares}
    if isinstance(margin, TailedMargin):
        return {
            "kind": "tailed",
            "tail": describe_margin(margin.tail),
            "body": describe_margin(margin.body),
        }
    if isinstance(margin, Margin):
        values = {name: getattr(margin, name) for name in margin.parameters}
        return {"kind": "jax", "name": name_of_family(type(margin)), "keywords": values}
    content = None
    name = getattr(getattr(margin, "dist", None), "name", "")
    if name and type(margin.dist) is type(getattr(stats, name, None)):
        content = {"kind": "scipy", "name": name, "args": margin.args, "keywords": margin.kwds}
    for name, parameters in _NEWER.items():
        if isinstance(margin, getattr(stats, name, ())):
            keywords = {key: getattr(margin, key) for key in parameters}
            content = {"kind": "scipy", "name": name, "args": [], "keywords": keywords}
    if content and _survives_saving(margin, content):
        return content
    raise InputError(
        f"The margin {margin!r} cannot be saved, since JSON cannot describe it. Use a distribution "
        "that scipy.stats names, or save the fit and add the margins after loading it."
    )


def _survives_saving(margin: Any, content: dict[str, Any]) -> bool:
    try:
        loaded = margin_from(json.loads(to_json(content)))
    except (TypeError, ValueError):
        return False
    return np.allclose(_deciles(loaded), _deciles(margin), rtol=1e-6, atol=0)


def _deciles(margin: Any) -> Floats:
    p = np.arange(1, 10) / 10
    return AnyMargin.of(margin).quantile(Share(p, 1 - p))


def name_of_family(family: type[Margin]) -> str:
    if TWINS.get(family.__name__) is not family:
        raise InputError(
            f"The margin {family.__name__} cannot be saved: it rests on your own "
            "formulas, and JSON "
            "holds no code. Store its params yourself, and make the margin from them again."
        )
    return family.__name__


def family_named(name: str) -> type[Margin]:
    check_choice("margin", name, TWINS)
    return TWINS[name]


def scipy_family_named(name: str) -> Any:
    """A file may name only a distribution, and never another of SciPy's functions."""
    from scipy import stats

    family = getattr(stats, name, None)
    if family is None or not (
        name in _NEWER or isinstance(family, stats.rv_continuous | stats.rv_discrete)
    ):
        raise ValueError(f"SciPy has no distribution {name!r}.")
    return family


def margin_from(content: dict[str, Any]) -> Any:
    if content["kind"] == "uniform":
        return UniformMargin()
    if content["kind"] == "empirical":
        values, shares = np.array([content["values"], content["shares"]], float)
        return EmpiricalMargin(values, shares)
    if content["kind"] == "tailed":
        return TailedMargin(margin_from(content["tail"]), margin_from(content["body"]))
    if content["kind"] == "jax":
        return family_named(content["name"])(**content["keywords"])
    family = scipy_family_named(content["name"])
    # An infinite parameter is stored as null. Only one choice of signs gives a distribution.
    count, names = len(content["args"]), content["keywords"]
    stored = [*content["args"], *names.values()]
    for values in itertools.product(
        *([np.inf, -np.inf] if v is None else [v] for v in stored[:_MOST_PARAMETERS])
    ):
        margin = family(*values[:count], **dict(zip(names, values[count:], strict=True)))
        if not np.isnan(margin.support()).any():
            return margin
    raise ValueError(f"its parameters give no {content['name']} distribution.")
