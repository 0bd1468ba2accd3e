"""What every copula has besides its formulas: parameters, a shape, and the pytree protocol."""

import math
from collections.abc import Hashable
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jax import Array

from jaxcop.copulas import coordinates
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.arrays import Numbers, is_known_array, namespace
from jaxcop.numerics.precision import as_float, core_settings, is_traced


class Parametric:
    params: Any
    dim: int = 2  # the number of variables
    parameters: ClassVar[dict[str, Range]] = {}

    # What tells one shape of member from another, such as a mixture's parts. It is hashable.
    _shape: Any = None
    _hints: Hints = Hints()
    # A copy that jaxcop has made for a formula keeps this, so that it need not be found again.
    _known_revision: str | None = None
    # The overrides that this copy ignores, since one of them has called it through `super()`.
    _masked: frozenset[str] = frozenset()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)
        if isinstance(own := cls.__dict__.get("parameters", {}), property):
            return
        if not isinstance(own, dict) or not all(isinstance(r, Range) for r in own.values()):
            raise InputError(
                f"{cls.__name__} needs a Range for each parameter, as in parameters = "
                f"{{'theta': Range(1)}}."
            )
        for index, name in enumerate(own):
            # A parameter may be called rho or tau, and then hides the measure of that name.
            inherited = getattr(getattr(cls, name, None), "fget", None)
            if inherited is None or hasattr(inherited, "is_public"):
                setattr(cls, name, _Parameter(index))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A copula is immutable; make a new one with the parameters you want.")

    def __eq__(self, other: object) -> bool:
        """The same family, rotation and parameters. A traced copula equals only itself."""
        if not isinstance(other, Parametric):
            return NotImplemented
        return self is other or self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    @core_settings()
    def __init__(self, *values: Any, dim: int | None = None, **named: Any) -> None:
        """Make a copula, or from arrays of parameters a batch of them.

        values: These are the parameters, in the order of `parameters`.
        dim: This is the number of variables, which is usually two.
        named: Parameters may be given by name too.
        """
        names = list(self.parameters)
        given = dict(zip(names, values, strict=False)) | named
        if len(values) + len(named) != len(names) or set(given) != set(names):
            raise InputError(f"{type(self).__name__} takes the parameters ({', '.join(names)}).")
        columns = [hold(given[name]) for name in names]
        xp = namespace(*columns)
        self._set(
            xp.stack(xp.broadcast_arrays(*columns), -1) if columns else np.zeros(0),
            type(self).dim if dim is None else dim,
        )

    def __repr__(self) -> str:
        name, dim = type(self).__name__, "" if self.dim == 2 else f"dim={self.dim}"
        if not is_known_array(self.params):
            values = repr(self.params)
        elif self.params.ndim > 1:
            values = f"batch of shape {self.params.shape[:-1]}"
        else:
            values = self._describe([f"{x:.6g}" for x in self.params])
        return f"{name}({', '.join(filter(None, [values, dim]))})"

    def _coordinates(self) -> Array:
        return coordinates.coordinates_of(self.params, self._ranges.values(), self._hints)

    def _params_at(self, z: Array) -> Array:
        return coordinates.params_at(z, self._ranges.values(), self._hints)

    def _set(self, params: Any, dim: int) -> None:
        self.__dict__.update(params=hold(params), dim=check_count("dim", dim, 2, MAX_DIM))
        if not is_traced(params):
            self._check()

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self.params,), (self.dim, self._shape, self._revision(), self._masked)

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        copula = cls._unchecked(leaves[0], *static[:2])
        copula.__dict__.update(_known_revision=static[2], _masked=static[3])
        return copula

    @classmethod
    def _unchecked(cls, params: Any, dim: int = 2, shape: Any = None) -> Self:
        copula = object.__new__(cls)
        copula.__dict__.update(
            params=params, dim=dim, _shape=cls._usual_shape(dim) if shape is None else shape
        )
        return copula

    def _changed(self, **members: Any) -> Self:
        copula = object.__new__(type(self))
        copula.__dict__.update(self.__dict__, **members)
        return copula

    def _with_params(self, params: Numbers) -> Self:
        return self._changed(params=params)

    def _identity(self) -> Hashable:
        if not is_known_array(self.params):
            return id(self)
        params = np.asarray(self.params, np.float64)
        # Adding zero turns -0.0 into 0.0.
        return jax.tree.structure(self), params.shape, (params + 0.0).tobytes()

    @classmethod
    def _usual_shape(cls, dim: int) -> Any:
        """That of a fit which names only the family."""
        return None

    def _pair_family(self) -> tuple[Any, Any]:
        """The class and the shape of the copula of two of its variables."""
        return type(self), self._shape

    def _wider_class(self) -> Any:
        return None

    def _widened(self) -> Any:
        """The same copula, as a member of that class if there is one."""
        return self

    def _simplest(self) -> Any:
        """The same copula, as a member of the family that a fit would name."""
        return self

    def _pair_indices(self) -> Numbers:
        """For each pair of variables, where the parameters of its copula lie among these."""
        return np.tile(np.arange(len(self._ranges)), (math.comb(self.dim, 2), 1))

    @property
    def _ranges(self) -> dict[str, Range]:
        return self._ranges_in(self.dim)

    def _revision(self) -> str:
        """It changes when a user's family comes to compute something else."""
        return self._find_revision() if self._known_revision is None else self._known_revision

    def _find_revision(self) -> str:
        return ""

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _label(self) -> str:
        """Its name and its shape."""
        return self._name + ("" if self._shape is None else f"({self._shape})")

    @classmethod
    def _ranges_in(cls, dim: int) -> dict[str, Range]:
        """The parameters of a member with this many variables."""
        return cls.parameters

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
                    f"but got {np.asarray(values)[~np.asarray(valid)].flat[0]:g}.{reason}"
                )

    def _describe(self, values: list[str]) -> str:
        return ", ".join(values)


class _Parameter:
    """Reads one named parameter out of `params`."""

    def __init__(self, index: int) -> None:
        self.index = index

    def __get__(self, copula: Parametric | None, owner: type) -> Any:
        return self if copula is None else copula.params[..., self.index]


def hold(values: Any) -> Any:
    """Parameters as a copula keeps them: concrete ones in float64, whatever JAX's precision."""
    if is_traced(values):
        return as_float(values)
    try:
        held = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"Parameters must be numbers, not {values!r}.") from None
    held.flags.writeable = False
    return held
