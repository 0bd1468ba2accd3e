"""Where and how a batch runs.

A compiled program is the fastest way through a large batch, but compiling one takes about a
second for each stage, family and length. Small work is done sooner in NumPy, with only the
family's formulas compiled. Both ways run the same code, and agree to rounding.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import jax

from jaxcop.errors import check_count
from jaxcop.estimation.objectives import CVM_WEIGHTS
from jaxcop.estimation.recipe import Recipe
from jaxcop.limits import MAX_REPLICATIONS
from jaxcop.runtime.devices import Capacity, Device, find_devices
from jaxcop.runtime.keys import check_seed
from jaxcop.runtime.lanes import Lanes, NumpyLanes

# The most that NumPy takes on: rows in one sample, and rows in all the samples of a bootstrap.
NUMPY_ROWS, NUMPY_BOOTSTRAP_ROWS = 32_768, 5_000_000
_NUMPY_BLOCK_ROWS = 65_536
# Above this degree, differences of a Bezier copula's likelihood are too many and too rough.
_NUMPY_DEGREE = 10


@dataclass(frozen=True)
class Run:
    """The settings that every verb shares."""

    seed: int = 0
    device: Device = None
    chunk_size: int | None = None

    def __post_init__(self) -> None:
        check_seed(self.seed)
        if self.chunk_size is not None:
            check_count("chunk_size", self.chunk_size, 1, MAX_REPLICATIONS)

    @property
    def cpu(self) -> Any:
        """The CPU device for small work; None if the caller asked for an accelerator."""
        if self.device is None or self.device == "auto":
            with suppress(RuntimeError):
                return jax.local_devices(backend="cpu")[0]
        first = find_devices(self.device)[0]
        return first if Capacity.of((first,)).is_cpu else None

    @property
    def one_device(self) -> Any:
        """For work that is not spread: the CPU, or the accelerator that the caller asked for."""
        return self.cpu or find_devices(self.device)[0]

    def lanes_for_one(self, rows: int) -> NumpyLanes | None:
        """NumPy lanes for a single sample, if it is small work."""
        cpu = self.cpu if rows <= NUMPY_ROWS else None
        return None if cpu is None else NumpyLanes((cpu,), 1, rows)

    def lanes_for_replicates(
        self, rows: int, count: int, numpy_suits: bool, columns: int = 2
    ) -> Lanes:
        """Lanes for the `count` samples of a bootstrap."""
        small = rows <= NUMPY_ROWS and rows * count <= NUMPY_BOOTSTRAP_ROWS and columns == 2
        if not (numpy_suits and small) or (cpu := self.cpu) is None:
            return Lanes.for_draws(rows, self.device, count, columns)
        # The random numbers come from a compiled program, of one of a few lengths.
        length = next(size for size in (128, 512, 2048, 8192, NUMPY_ROWS) if size >= rows)
        return NumpyLanes((cpu,), min(_NUMPY_BLOCK_ROWS // length, 64), length)


def numpy_can_fit(recipe: Recipe) -> bool:
    """An optax optimiser, or a weight function of the user's, is JAX code and must be traced."""
    plain = recipe.search.solver == "newton" and recipe.family.has_small_formulas
    plain &= not recipe.criterion.then_likelihood
    plain &= recipe.criterion.weight in (None, *CVM_WEIGHTS.values())
    return plain and not (recipe.has_rowwise_formula and (recipe.degree or 0) > _NUMPY_DEGREE)


def numpy_suits_refits(recipe: Recipe) -> bool:
    """A formula at each row of each replicate is many small calls, which a program does faster."""
    return numpy_can_fit(recipe) and not recipe.has_rowwise_formula
