"""What a study draws from: a copula, a joint model, or the user's own `Scenario`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families.descriptions import describe, identity_of
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.parametric import hold
from jaxcop.engine.blocks import MEASURES, measure
from jaxcop.engine.passes import rho_of_all
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, check_choice, name_of
from jaxcop.estimation.estimator import Estimator, family_of, for_columns
from jaxcop.joint.margins import AnyMargin, Share
from jaxcop.joint.model import JointModel
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.bases.bernstein import elevation
from jaxcop.numerics.revisions import lowered_text, revision_of
from jaxcop.runtime.keys import key_of
from jaxcop.runtime.lanes import Lanes
from jaxcop.studies.quantities import apart_from_measures, named_values


@dataclass(frozen=True, eq=False)
class Scenario:
    """Any way to draw samples, as the truth of a study.

    sample: This JAX function of a key and n gives rows of shape (n, d). It may instead give a dict
        of "data" and any of "censored", "covariates" and "weights". A copula serves too.
    true: This dict holds the targets of bias and coverage, such as {"tau": 0.5}. A copula stands
        for its own parameters and measures.
    family: A bare method's name fits this family. The parameters in `true` are its own.
    """

    sample: Callable[..., Any] | Copula | JointModel
    true: Mapping[str, Any] | Copula | None = None
    family: Any = None

    def __post_init__(self) -> None:
        if not (callable(self.sample) or isinstance(self.sample, Copula | JointModel)):
            raise InputError(f"sample is a JAX function of a key and n, not {self.sample!r}.")
        if not isinstance(self.true, Mapping | Copula | None):
            raise InputError(
                f"true is a dict such as {{'tau': 0.5}}, or a copula; not {self.true!r}."
            )


class Drawn(NamedTuple):
    """One sample, or a block of them."""

    data: Any
    censored: Any = None
    weights: Any = None
    covariates: Any = None  # without an intercept


@dataclass(frozen=True)
class Sampler:
    """A scenario's function for one n, as it was when a study began."""

    function: Callable[..., Any] = field(compare=False)
    rows: int
    revision: str
    shapes: Drawn = field(compare=False)
    gives_dict: bool
    uses_lapack: bool

    @staticmethod
    def of(function: Callable[..., Any], rows: int) -> "Sampler":
        def draw(key: jax.Array) -> Any:
            return function(key, rows)

        try:
            program = jax.jit(draw).lower(jax.random.key(0, impl="threefry2x32"))
        except (TypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"{name_of(function)} must be a pure JAX function of a key and n, which gives "
                f"arrays: {str(error).splitlines()[0]}"
            ) from error
        revision = revision_of(lambda x: draw(_key_from(x)), (2,))
        shapes = _checked_shapes(name_of(function), program.out_info, rows)
        gives_dict = isinstance(program.out_info, Mapping)
        return Sampler(function, rows, revision, shapes, gives_dict, "lapack_" in program.as_text())

    def __call__(self, stream: Numbers, index: Numbers) -> Drawn:
        parts = self.function(key_of(stream, index), self.rows)
        data, flags, *rest = Drawn(**parts) if self.gives_dict else Drawn(parts)
        flags = None if flags is None else jnp.asarray(flags).astype(np.int8)
        data, weights, covariates = jax.tree.map(lambda x: jnp.asarray(x, float), (data, *rest))
        return Drawn(data, flags, weights, covariates)

    @property
    def identity(self) -> str:
        return lowered_text(self, np.zeros(2, np.uint32), np.uint32(0))


def _key_from(numbers: jax.Array) -> jax.Array:
    return jax.random.wrap_key_data(numbers.astype(np.uint32), impl="threefry2x32")


def _checked_shapes(name: str, result: Any, rows: int) -> Drawn:
    parts = dict(result) if isinstance(result, Mapping) else {"data": result}
    for key in parts:
        check_choice(f"part of a sample of {name}", key, Drawn._fields)
    shape: Any = getattr(parts.get("data"), "shape", ())
    if len(shape) != 2 or shape[0] != rows or not 2 <= shape[1] <= MAX_DIM:
        raise InputError(
            f"For n = {rows}, {name} must give data of shape ({rows}, d), not {shape}."
        )
    shapes = Drawn(
        **{key: getattr(part, "shape", ()) for key, part in parts.items() if part is not None}
    )
    each = shapes.covariates or (rows,)
    allowed = Drawn(shape, shape, (rows,), (rows, *each[1:2]))
    for key, found, wanted in zip(Drawn._fields, shapes, allowed, strict=True):
        if found not in (None, wanted):
            raise InputError(f"{name} must give {key} of shape {wanted}, not {found}.")
    return shapes


@dataclass(frozen=True, eq=False)
class Truth:
    """Where the samples of one size come from, and what they are to be compared with."""

    label: str
    dim: int
    own: Estimator | None  # what a bare method's name fits
    copula: Copula | None = None
    margins: tuple[AnyMargin, ...] = ()
    sampler: Sampler | None = None
    clean: Copula | None = None  # its parameters and measures are targets
    targets: Mapping[str, float] = field(default_factory=dict)

    @staticmethod
    def of(given: Any, label: str | None, rows: int) -> "Truth":
        scenario = given if isinstance(given, Scenario) else None
        source, true = (scenario.sample, scenario.true) if scenario else (given, None)
        parts: dict[str, Any] = {}
        if isinstance(source, JointModel):
            parts["margins"] = tuple(map(AnyMargin.of, source.margins))
            source = source.copula
        if scenario and not isinstance(source, Copula):
            parts["sampler"] = sampler = Sampler.of(scenario.sample, rows)  # type: ignore[arg-type]
            dim, name, copula = sampler.shapes.data[1], name_of(source), None
        else:
            parts["copula"] = copula = _single(source)
            dim, name = copula.dim, repr(copula) + " with margins" * ("margins" in parts)
        if isinstance(true, Mapping):
            parts["targets"] = _targets(true)
        else:
            parts["clean"] = copula if true is None else _single(true)
        if scenario and (family := scenario.family) is not None:
            own = for_columns(family if isinstance(family, Estimator) else Estimator(family), dim)
            return Truth(label or name, dim, own, **parts)
        example = parts.get("clean") or copula
        return Truth(
            label or name, dim, None if example is None else own_estimator(example), **parts
        )

    def stream_name(self, rows: int) -> str:
        """What the random numbers depend on; rounded, so that machines agree."""
        if self.copula is None:
            return f"scenario {self.label} {rows}"
        family, rotation = Family.of(self.copula)
        params = " ".join(f"{value + 0.0:.10g}" for value in self.copula.params)
        content = describe(family)
        shape = f" {family.shape.tree if content['tree'] else family.dim}" * (family.dim > 2)
        shape += f" {family.shape}" * (content["shape"] is not None)
        return f"{family.name} {params} {rotation} {rows}{shape}"

    @property
    def identity(self) -> str:
        """Text that changes whenever the samples would, for the same random numbers."""
        if self.copula is None:
            assert self.sampler is not None
            return self.sampler.identity
        p = np.array([1e-4, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.9999])
        quantiles = (x for margin in self.margins for x in margin.quantile(Share(p, 1 - p)))
        return identity_of(Family.of(self.copula)[0]) + "".join(f" {x:.8g}" for x in quantiles)

    @property
    def kind(self) -> Any:
        """Truths of one kind share their programs, and differ only in their parameters."""
        return self.label if self.copula is None else Family.of(self.copula)

    @property
    def is_coarse(self) -> bool:
        """Whether it is known to give censored or heavily tied values."""
        is_censored = self.sampler is not None and self.sampler.shapes.censored is not None
        return is_censored or any(margin.has_large_steps for margin in self.margins)

    def values_of(self, quantities: tuple[str, ...], model: Estimator | None) -> tuple[float, ...]:
        """The targets; NaN where there is none. Parameters are those of the model's family."""
        known = dict(self.targets)
        if model is not None and self.own is not None and not _is_same_family(model, self.own):
            known = {
                name: x
                for name, x in known.items()
                if name not in model.parameter_names or name in MEASURES
            }
        if self.clean is not None:
            known = (self._measures if set(quantities) & set(MEASURES) else {}) | (
                _true_parameters(self.clean, model) if model else {}
            )
            if "rho" in quantities and "rho" not in known:
                known["rho"] = float(
                    rho_of_all(*Family.of(self.clean), self.clean.params[None], Run())[0]
                )
        return tuple(float(known.get(name, np.nan)) for name in quantities)

    @cached_property
    def _measures(self) -> dict[str, float]:
        assert self.clean is not None
        return dict(zip(MEASURES, true_measures(self.clean), strict=True))


def _single(copula: Any) -> Copula:
    if not isinstance(copula, Copula) or np.ndim(copula.params) != 1:
        raise InputError(
            f"copulas must be single copulas, such as Clayton(2.0), not {copula!r}. A "
            "JointModel or "
            "a Scenario serves too."
        )
    copula = jax.tree.map(hold, copula)
    if not Family.of(copula)[0].is_valid(np.asarray(copula.params)):
        raise InputError(f"{copula!r} is not a valid copula; check its parameters.")
    return copula


def _targets(true: Mapping[str, Any]) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in named_values(true).items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"true holds numbers or vectors of them: {error}") from None


def own_estimator(copula: Copula) -> Estimator:
    family, rotation = Family.of(copula)
    return Estimator(
        family, "mpl" if family.traits.has_density else "cvm-copula", rotation=rotation
    )


def _is_same_family(first: Estimator, second: Estimator) -> bool:
    one, other = ((family_of(x).holding(), x.rotation) for x in (first, second))
    return one == other


def _true_parameters(copula: Copula, estimator: Estimator) -> dict[str, float]:
    """Empty when the estimator's family does not hold the true copula."""
    family, rotation = Family.of(copula)
    params, fitted = np.asarray(copula.params), family_of(estimator).holding()
    if family.cls is fitted.cls and estimator.degree and estimator.degree >= len(params):
        family, params = fitted, elevation(len(params) - 1, estimator.degree) @ params
    is_held = (family, rotation) == (fitted, estimator.rotation)
    return (
        dict(zip(apart_from_measures(estimator.parameter_names), params, strict=True))
        if is_held
        else {}
    )


def true_measures(copula: Copula) -> Floats:
    """Tau and both tails. A full block shares its program with the estimates' own."""
    lanes = Lanes.for_draws(1, Run().one_device, 1)
    family, rotation = Family.of(copula)
    # Measures by integration or by sampling cost more than another program does.
    is_slow = (
        family.traits.is_costly or family.traits.generation is None or not family.has_quick_measures
    )
    params = np.tile(copula.params, (1 if is_slow else lanes.width, 1))
    return np.asarray(measure(lanes, Formulas(family), rotation, params))[0]
