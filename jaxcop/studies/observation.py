"""How a study's samples are rounded, cut or censored before its estimators see them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcop.errors import InputError, check_choice, check_count
from jaxcop.limits import MAX_ROWS

Pair = tuple[float, float]


@dataclass(frozen=True)
class Observation:
    """Each setting has a value for each column. They act on the sample's uniform margins."""

    levels: Pair = (0, 0)  # round to this many equally likely values; 0 for no rounding
    floor: Pair = (0, 0)  # this share of the values is tied at the bottom, as dry days are
    ceiling: Pair = (1, 1)  # the values above this quantile are tied at the top
    censored: Pair = (0, 0)  # this share is censored on the right, each at its own random limit

    @staticmethod
    def of(settings: Mapping[str, Any]) -> "Observation":
        if not isinstance(settings, Mapping):
            raise InputError(f"observe is a dict such as {{'levels': 5}}, not {settings!r}.")
        defaults = {field.name: field.default for field in fields(Observation)}
        chosen = {}
        for name, value in settings.items():
            check_choice("setting of observe", name, defaults)
            pair = tuple(value) if isinstance(value, list | tuple) else (value, value)
            if len(pair) != 2 or not all(isinstance(one, Real) for one in pair):
                raise InputError(f"{name} takes one number, or one for each column; not {value!r}.")
            for one in pair:
                if name == "levels" and one:
                    check_count("levels", one, 2, MAX_ROWS)
                elif name != "levels" and not (0 < one < 1 or one == (name == "ceiling")):
                    raise InputError(f"{name} is a share between 0 and 1, not {one!r}.")
            chosen[name] = float(pair[0]), float(pair[1])
        observation = Observation(**chosen)
        if any(
            low >= high for low, high in zip(observation.floor, observation.ceiling, strict=True)
        ):
            raise InputError("The floor must lie below the ceiling, or every value is the same.")
        return observation

    def apply(self, rows: Array, uniforms: Array) -> tuple[Array, Array | None]:
        """The observed rows, and their censoring flags, from two arrays of shape (n, 2)."""
        values, share = self._coarsen(rows), jnp.array(self.censored, float)
        if not any(self.censored):
            return values, None
        # A uniform value exceeds a limit of this distribution with probability `share`.
        limits = self._coarsen(1 - uniforms ** ((1 - share) / share))
        limits = jnp.where(share > 0, limits, 1)
        return jnp.minimum(values, limits), (values > limits).astype(jnp.int8)

    def _coarsen(self, u: Array) -> Array:
        levels = jnp.array(self.levels, float)
        rounded = jnp.where(levels > 0, (jnp.floor(u * levels) + 0.5) / levels, u)
        return jnp.clip(rounded, jnp.array(self.floor, float), jnp.array(self.ceiling, float))
