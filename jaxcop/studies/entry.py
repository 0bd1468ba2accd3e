"""`Entry`: what a study runs on each sample."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.studies.samples import Samples


class Outcome(NamedTuple):
    values: Numbers  # of shape (lanes, quantities)
    status: Numbers
    # Along a last axis: each value's standard error, and the two ends of its interval.
    errors: Floats | None = None
    # Along a last axis: the values by each group of a shared null distribution's draws.
    by_group: Floats | None = None
    message: str = ""  # of the first exception that a user's function raised


@dataclass(frozen=True)
class Entry(ABC):
    """It has a name, and a true value or NaN, for each of the quantities that it gives."""

    label: str
    quantities: tuple[str, ...]
    truth: tuple[float, ...]
    # Whether one block is so much work that a checkpoint should keep each.
    is_slow: ClassVar[bool] = False

    @abstractmethod
    def run(self, samples: Samples) -> Outcome: ...

    @abstractmethod
    def identity(self, n: int, dim: int) -> str:
        """Text that changes whenever this entry would compute something else."""
