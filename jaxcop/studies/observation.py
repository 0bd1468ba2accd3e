"""How a study's samples are rounded, cut or censored before its estimators see them."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.errors import InputError, check_choice, check_count
from jaxcop.limits import MAX_ROWS

Each = tuple[float, ...]


@dataclass(frozen=True)
class Observation:
    """Each setting has a value for each column, or two equal ones that stand for all.

    They act on the sample's uniform margins.
    """

    levels: Each = (0, 0)  # round to this many equally likely values; 0 for no rounding
    floor: Each = (0, 0)  # this share of the values is tied at the bottom, as dry days are
    ceiling: Each = (1, 1)  # the values above this quantile are tied at the top
    censored: Each = (0, 0)  # this share is censored on the right, each at its own random limit
    missing: Each = (0, 0)  # this share of the values is lost, at random

    @staticmethod
    def of(settings: Mapping[str, Any]) -> "Observation":
        if not isinstance(settings, Mapping):
            raise InputError(f"observe is a dict such as {{'levels': 5}}, not {settings!r}.")
        defaults = {field.name: field.default for field in fields(Observation)}
        chosen = {}
        for name, value in settings.items():
            check_choice("setting of observe", name, defaults)
            pair = tuple(value) if isinstance(value, list | tuple) else (value, value)
            if len(pair) < 2 or not all(isinstance(one, Real) for one in pair):
                raise InputError(f"{name} takes one number, or one for each column; not {value!r}.")
            for one in pair:
                if name == "levels" and one:
                    check_count("levels", one, 2, MAX_ROWS)
                elif name != "levels" and not (0 < one < 1 or one == (name == "ceiling")):
                    raise InputError(f"{name} is a share between 0 and 1, not {one!r}.")
            chosen[name] = tuple(map(float, pair))
        observation = Observation(**chosen)
        observation.check(max(map(len, astuple(observation))))
        return observation

    @property
    def description(self) -> str:
        """For a checkpoint. One with no gaps must stay as it was before there were any."""
        return str(astuple(self)[: 4 + any(self.missing)])

    def check(self, dim: int) -> None:
        for field, values in zip(fields(self), astuple(self), strict=True):
            if len(values) != dim and (len(values) != 2 or values[0] != values[1]):
                raise InputError(f"{field.name} has {len(values)} values, for {dim} columns.")
        if (np.resize(self.floor, dim) >= np.resize(self.ceiling, dim)).any():
            raise InputError("The floor must lie below the ceiling, or every value is the same.")

    def apply(self, rows: Array, uniforms: Array) -> tuple[Array, Array | None]:
        """The observed rows and their censoring flags, from rows of shape (n, d).

        uniforms: of shape (2, n, d), for the limits and for the gaps.
        """
        values, share, flags = self._coarsen(rows), _each(self.censored, rows), None
        if any(self.missing):
            values = jnp.where(uniforms[1] < _each(self.missing, rows), jnp.nan, values)
        if any(self.censored):
            # A uniform value exceeds a limit of this distribution with probability `share`.
            limits = self._coarsen(1 - uniforms[0] ** ((1 - share) / share))
            limits = jnp.where(share > 0, limits, 1)
            values, flags = jnp.minimum(values, limits), (values > limits).astype(jnp.int8)
        return values, flags

    def _coarsen(self, u: Array) -> Array:
        levels = _each(self.levels, u)
        rounded = jnp.where(levels > 0, (jnp.floor(u * levels) + 0.5) / levels, u)
        return jnp.clip(rounded, _each(self.floor, u), _each(self.ceiling, u))


def complete_rows(values: Array, parts: Any) -> tuple[Any, Array]:
    """A sample's parts with the rows that have no gap among its values first, and their number."""
    has_gap = jnp.isnan(values).any(-1)
    order = jnp.argsort(has_gap, stable=True)
    return jax.tree.map(lambda part: part[order], parts), (~has_gap).sum()


def _each(values: Each, rows: Array) -> Array:
    return jnp.array(np.resize(values, rows.shape[-1]), float)
