"""What every family has: a kind, named parameters, a number of variables, and hints."""

import math
from abc import abstractmethod
from enum import Enum, auto
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from jaxcop.copulas import coordinates
from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.copula import Copula, hold
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.rotated import rotate
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.arrays import Numbers, is_known_array, namespace
from jaxcop.numerics.precision import core_settings, is_traced
from jaxcop.numerics.unit import Unit

# Every family that has been defined, the user's too, by its name in lower case.
FAMILIES: dict[str, type["Parametric"]] = {}


class Kind(Enum):
    ARCHIMEDEAN = auto()  # all pairs of variables are alike
    NESTED = auto()  # Archimedean copulas inside each other
    ELLIPTICAL = auto()  # its parameters are correlations, and perhaps one that sets the tails
    EXTREME_VALUE = auto()  # of two variables; its K depends on tau alone
    COMPOSED = auto()  # made of other copulas


class Parametric(Bivariate, Copula):
    """The base of all families."""

    _kind: ClassVar[Kind]
    _hints: Hints = Hints()
    # What tells one shape of member from another, such as a mixture's parts. It is hashable.
    _shape: Any = None
    parameters: ClassVar[dict[str, Range]] = {}

    # Whether the family itself reaches a negative tau, with no rotation.
    _has_negative_tau: ClassVar[bool] = False
    # Whether every rotation of a member is again a member.
    _holds_its_rotations: ClassVar[bool] = False
    _has_two_variables_only: ClassVar[bool] = False
    # Whether it takes any number of parameters, which then have no names or ranges.
    _is_sized_by_params: ClassVar[bool] = False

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
        xp = namespace(*columns)
        self._set(xp.stack(xp.broadcast_arrays(*columns), -1) if columns else np.zeros(0), dim)

    def __repr__(self) -> str:
        name, dim = type(self).__name__, "" if self.dim == 2 else f"dim={self.dim}"
        if not is_known_array(self.params):
            values = repr(self.params)
        elif self.params.ndim > 1:
            values = f"batch of shape {self.params.shape[:-1]}"
        else:
            values = self._describe([f"{x:.6g}" for x in self.params])
        return f"{name}({', '.join(filter(None, [values, dim]))})"

    def rotated(self, degrees: int) -> Copula:
        """The copula of (1 - U, V) for 90, (1 - U, 1 - V) for 180 and (U, 1 - V) for 270."""
        return rotate(self, degrees)

    def _coordinates(self) -> Array:
        return coordinates.coordinates_of(self.params, self._ranges.values(), self._hints)

    def _params_at(self, z: Array) -> Array:
        return coordinates.params_at(z, self._ranges.values(), self._hints)

    def _set(self, params: Any, dim: int) -> None:
        self.__dict__.update(params=hold(params), dim=check_count("dim", dim, 2, MAX_DIM))
        if not is_traced(params):
            self._check()

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self.params,), (self.dim, self._shape, self._revision_with_parts())

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        return cls._unchecked(leaves[0], *static[:2])

    @classmethod
    def _unchecked(cls, params: Any, dim: int = 2, shape: Any = None) -> Self:
        copula = super()._unchecked(params, dim)
        copula.__dict__.update(_shape=cls._usual_shape(dim) if shape is None else shape)
        return copula

    @classmethod
    def _usual_shape(cls, dim: int) -> Any:
        """That of a fit which names only the family."""
        return None

    def _pair_shape(self) -> Any:
        """The shape of the copula of two of its variables."""
        return self._shape

    def _pair_indices(self) -> Numbers:
        """For each pair of variables, where the parameters of its copula lie among these."""
        return np.tile(np.arange(len(self._ranges)), (math.comb(self.dim, 2), 1))

    @property
    def _ranges(self) -> dict[str, Range]:
        return self._ranges_in(self.dim)

    @classmethod
    def _revision(cls) -> str:
        """Changes when a user's family comes to compute something else."""
        return ""

    def _revision_with_parts(self) -> str:
        return self._revision()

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

    @abstractmethod
    def _log_density(self, inputs: Any) -> Array: ...

    def _is_valid(self) -> Numbers:
        valid = namespace(self.params).ones(self.params.shape[:-1], bool)
        for index, allowed in enumerate(self._ranges.values()):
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
