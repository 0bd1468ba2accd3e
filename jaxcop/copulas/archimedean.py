"""The base class of every family: named parameters, measures, sampling, and hints for a fit."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import cells, measures
from jaxcop.copulas.copula import Copula, hold
from jaxcop.copulas.generator import Generated
from jaxcop.copulas.inversion import parameter_for_tau
from jaxcop.copulas.rotated import rotate
from jaxcop.copulas.starts import RankedPoints
from jaxcop.copulas.validation import inspect_generator
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.numerics.precision import as_float, is_traced, usual_promotion
from jaxcop.numerics.unit import Span, Unit

# Every family that has been defined, the user's too, by its name in lower case.
FAMILIES: dict[str, type["Archimedean"]] = {}


class Archimedean(Generated):
    """The base of every family. Define a new one by its parameter ranges and its generator:

    >>> import jaxcop
    >>> class Odds(jaxcop.Archimedean):
    ...     parameters = {"theta": jaxcop.Range(1)}
    ...     def generator(self, t):
    ...         return (1 / t - 1) ** self.theta
    >>> round(float(Odds(2.0).tau), 4)
    0.6667

    Where the generator can overflow, define `log_generator` instead.
    """

    theta: Array
    delta: Array

    # Whether the family itself reaches a negative tau, with no rotation.
    _has_negative_tau: ClassVar[bool] = False
    # Whether every rotation of a member is again a member.
    _holds_its_rotations: ClassVar[bool] = False
    # Parameters that a search should move by factors rather than by differences.
    _searched_in_logs: ClassVar[tuple[str, ...]] = ()
    # Where a bound makes another parameter irrelevant, a search can stall on it. These points,
    # just inside that bound, show whether anything better lies along it.
    _beside_flat_edge: ClassVar[Floats | None] = None
    # If K can bend sharply inside (0, 1): the degree of a polynomial that can follow it.
    _kendall_degree: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for index, name in enumerate(cls.__dict__.get("parameters", ())):
            setattr(cls, name, _Parameter(index))
        built_in = cls.__module__.startswith("jaxcop.")
        # Dask's workers first make a user's class with no members, which cannot be checked.
        if not built_in and (cls.parameters or cls._is_given_by_formula()):
            inspect_generator(cls)
        known = FAMILIES.get(cls.__name__.lower())
        if known is None or not known.__module__.startswith("jaxcop."):
            FAMILIES[cls.__name__.lower()] = cls

    @usual_promotion()
    def __init__(self, *values: Any, **named: Any) -> None:
        names = list(self.parameters)
        given = dict(zip(names, values, strict=False)) | named
        if len(values) + len(named) != len(names) or set(given) != set(names):
            raise InputError(f"{type(self).__name__} takes the parameters ({', '.join(names)}).")
        columns = [hold(given[name]) for name in names]
        xp = jnp if is_traced(columns) else np
        params = xp.stack(xp.broadcast_arrays(*columns), -1) if columns else np.zeros(0)
        object.__setattr__(self, "params", hold(params))
        if not is_traced(columns):
            self._check()

    def __repr__(self) -> str:
        if not isinstance(self.params, np.ndarray | jax.Array) or is_traced(self.params):
            return f"{type(self).__name__}({self.params!r})"
        if self.params.ndim > 1:
            return f"{type(self).__name__}(batch of shape {self.params.shape[:-1]})"
        return f"{type(self).__name__}({self._describe([f'{x:.6g}' for x in self.params])})"

    @classmethod
    def from_tau(cls, tau: Any) -> Self:
        """The member of a one-parameter family that has this Kendall's tau."""
        return cls._unchecked(hold(parameter_for_tau(cls, tau))[..., None])

    def rotated(self, degrees: int) -> Copula:
        """The copula of (1 - U, V) for 90, (1 - U, 1 - V) for 180 and (U, 1 - V) for 270."""
        return rotate(self, degrees)

    def _log_strip(self, u: Unit, v: Span) -> Array:
        return cells.log_strip(self, u, v)

    def _log_box(self, u: Span, v: Span) -> Array:
        return cells.log_box(self, u, v)

    def _kendall_quantile(self, p: Unit) -> Unit:
        return measures.kendall_quantile(self, p, tabulate=True)

    def _singular_mass(self) -> Array:
        if self._is_given_by_formula() and inspect_generator(type(self)).singular:
            return self._kendall_gap(Unit.inside(as_float(1e-30)))
        return jnp.zeros(())

    def _lambda_corner(self) -> Array:
        if self._is_given_by_formula() and inspect_generator(type(self)).singular:
            return measures.corner_limit(self)
        return jnp.zeros(())

    def _draw_scores(self, first: Unit, second: Unit) -> tuple[Array, Array]:
        """-log phi of each margin. C is drawn from K, and phi(C) is split at a uniform share."""
        log_total = self._log_phi(self._kendall_quantile(second))
        return -(log_total + first.log), -(log_total + first.log_complement)

    def _draw(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        both = self._inverse(-jnp.stack(Archimedean._draw_scores(self, first, second)))
        return Unit(*(field[0] for field in both)), Unit(*(field[1] for field in both))

    def _tau(self) -> Array:
        return 4 * measures.kendall_moments(self, 1)[0] - 1

    def _rho(self) -> Array:
        return measures.spearman_rho(self)

    def _lambda_lower(self) -> Array:
        return measures.lower_tail_limit(self)

    def _lambda_upper(self) -> Array:
        return measures.upper_tail_limit(self)

    # What a family may tell the search for its parameters. These run on NumPy and on JAX.

    @classmethod
    def _likelihood_start(cls, points: RankedPoints) -> Numbers | None:
        """A theta near the likelihood's main peak, which spares a scan of the whole range."""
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
        for index, allowed in enumerate(self.parameters.values()):
            valid &= allowed.contains(self.params[..., index])
        return valid

    def _check(self) -> None:
        for index, (name, allowed) in enumerate(self.parameters.items()):
            values = self.params[..., index]
            if not (valid := allowed.contains(values)).all():
                raise InputError(
                    f"{type(self).__name__} needs {name} in {allowed}, "
                    f"but got {values[~valid].flat[0]:g}."
                )

    def _describe(self, values: list[str]) -> str:
        return ", ".join(values)


class _Parameter:
    """Reads one named parameter out of `params`."""

    def __init__(self, index: int) -> None:
        self.index = index

    def __get__(self, copula: Archimedean | None, owner: type) -> Any:
        return self if copula is None else copula.params[..., self.index]
