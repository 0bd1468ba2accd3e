"""What every family has: named parameters, a number of variables, and hints for a fit."""

from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.copula import Copula, hold
from jaxcop.copulas.ranges import Range
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.numerics.precision import core_settings, is_traced
from jaxcop.numerics.unit import Unit

# Every family that has been defined, the user's too, by its name in lower case.
FAMILIES: dict[str, type["Parametric"]] = {}


class RankedPoints(NamedTuple):
    """Two columns of pseudo-observations, as a family sees them when it suggests a start."""

    u: Numbers
    v: Numbers
    mass: Numbers | None  # each row's share of the weight; None when all count alike
    rough_tau: Numbers  # within a few hundredths of the sample's tau

    def mean(self, values: Numbers) -> Numbers:
        return values.mean(-1) if self.mass is None else (self.mass * values).sum(-1)


class Parametric(Copula):
    """The base of the Archimedean and the elliptical families."""

    parameters: ClassVar[dict[str, Range]] = {}

    # Whether the family itself reaches a negative tau, with no rotation.
    _has_negative_tau: ClassVar[bool] = False
    # Whether every rotation of a member is again a member.
    _holds_its_rotations: ClassVar[bool] = False
    # How a search moves a parameter, if not by differences: in its "log", "inverse" or "atanh".
    _search_scales: ClassVar[dict[str, str]] = {}
    # Where a bound makes another parameter irrelevant, a search can stall on it. These points,
    # just inside that bound, show whether anything better lies along it.
    _beside_flat_edge: ClassVar[Floats | None] = None
    # If K can bend sharply inside (0, 1): the degree of a polynomial that can follow it.
    _kendall_degree: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for index, name in enumerate(cls.__dict__.get("parameters", ())):
            if not isinstance(getattr(cls, name, None), property):
                setattr(cls, name, _Parameter(index))
        cls._check_definition()
        known = FAMILIES.get(cls.__name__.lower())
        if known is None or not known.__module__.startswith("jaxcop."):
            FAMILIES[cls.__name__.lower()] = cls

    @core_settings()
    def __init__(self, *values: Any, dim: int = 2, **named: Any) -> None:
        names = list(self.parameters)
        given = dict(zip(names, values, strict=False)) | named
        if len(values) + len(named) != len(names) or set(given) != set(names):
            raise InputError(f"{type(self).__name__} takes the parameters ({', '.join(names)}).")
        columns = [hold(given[name]) for name in names]
        xp = jnp if is_traced(columns) else np
        self._set(xp.stack(xp.broadcast_arrays(*columns), -1) if columns else np.zeros(0), dim)

    def __repr__(self) -> str:
        name, dim = type(self).__name__, "" if self.dim == 2 else f"dim={self.dim}"
        if not isinstance(self.params, np.ndarray | jax.Array) or is_traced(self.params):
            values = repr(self.params)
        elif self.params.ndim > 1:
            values = f"batch of shape {self.params.shape[:-1]}"
        else:
            values = self._describe([f"{x:.6g}" for x in self.params])
        return f"{name}({', '.join(filter(None, [values, dim]))})"

    def _set(self, params: Any, dim: int) -> None:
        self.__dict__.update(params=hold(params), dim=check_count("dim", dim, 2, MAX_DIM))
        if not is_traced(params):
            self._check()

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self.params,), (self.dim, self._revision())

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        return cls._unchecked(leaves[0], static[0])

    @classmethod
    def _revision(cls) -> str:
        """Changes when a user's family comes to compute something else."""
        return ""

    @classmethod
    def _check_definition(cls) -> None:
        pass

    @classmethod
    def _is_given_by_formula(cls) -> bool:
        """Whether it defines `generator` or `log_generator`. Those lose digits near 1."""
        return False

    @classmethod
    def _ranges_in(cls, dim: int) -> dict[str, Range]:
        """The parameters of a member with this many variables."""
        return cls.parameters

    def _logpdf(self, u: Unit, v: Unit) -> Array:
        return self._log_density(self._density_inputs(u, v))

    def _density_inputs(self, u: Unit, v: Unit) -> Any:
        """The part of the density that is free of parameters; a fit computes it once."""
        return u, v

    def _log_density(self, inputs: Any) -> Array:
        raise NotImplementedError

    def _rough_kendall_gap(self, t: Unit) -> Array:
        """For fits and tests, which need K at many points but to only a few digits."""
        return self._kendall_gap(t)

    def _lambda_corner(self) -> Array:
        """The tail dependence in the corners (0, 1) and (1, 0)."""
        raise NotImplementedError

    def _tail_coefficients(self) -> tuple[Array, Array, Array]:
        return self._lambda_lower(), self._lambda_upper(), self._lambda_corner()

    # What a family may tell the search for its parameters. These run on NumPy and on JAX.

    @classmethod
    def _theta_for_tau(cls, tau: Numbers) -> Numbers | None:
        """A closed-form inverse of tau, where there is one."""
        return None

    @classmethod
    def _likelihood_start(cls, points: RankedPoints) -> Numbers | None:
        """A first parameter near the likelihood's main peak, which spares a scan of its range."""
        return None

    @classmethod
    def _rival_starts(cls, points: RankedPoints) -> Floats | None:
        """Values of theta among which a second peak may lie, away from `_likelihood_start`."""
        return None

    @classmethod
    def _is_unbounded(cls, points: RankedPoints, low: float, high: float) -> Numbers | None:
        """Whether the likelihood is infinite for some theta in [low, high]; None if unknown."""
        return None

    @classmethod
    def _from_box(cls, point: Numbers, low: Floats, high: Floats) -> Numbers:
        """Map a box onto the valid parameters; needed where their ranges depend on each other."""
        return point

    @classmethod
    def _crease(cls, low: Floats) -> float | None:
        """The value of the last parameter at which `_from_box` is not smooth."""
        return None

    def _is_valid(self) -> Numbers:
        valid = namespace(self.params).ones(self.params.shape[:-1], bool)
        for index, allowed in enumerate(self._ranges_in(self.dim).values()):
            valid &= allowed.contains(self.params[..., index])
        return valid

    def _check(self) -> None:
        self._check_ranges(self.parameters)

    def _check_ranges(self, ranges: dict[str, Range], reason: str = "") -> None:
        for index, (name, allowed) in enumerate(ranges.items()):
            values = self.params[..., index]
            if not (valid := allowed.contains(values)).all():
                raise InputError(
                    f"{type(self).__name__} needs {name} in {allowed}, "
                    f"but got {values[~valid].flat[0]:g}.{reason}"
                )

    def _describe(self, values: list[str]) -> str:
        return ", ".join(values)


class _Parameter:
    """Reads one named parameter out of `params`."""

    def __init__(self, index: int) -> None:
        self.index = index

    def __get__(self, copula: Parametric | None, owner: type) -> Any:
        return self if copula is None else copula.params[..., self.index]
