"""A Monte Carlo study as chunks of work, each of which gives sums of errors."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import astuple, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxcop.batch.gof import GofTest
from jaxcop.batch.study.entries import Entry, Outcome, Samples, family_identity
from jaxcop.batch.study.observation import Observation
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.family import Family
from jaxcop.estimation.status import Status
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.runtime.checkpoint import Arrays, Checkpoint
from jaxcop.runtime.chunks import chunk_length
from jaxcop.runtime.cluster import on_cluster
from jaxcop.runtime.keys import stream
from jaxcop.runtime.lanes import Device, Indices, Lanes
from jaxcop.runtime.progress import progress_bar
from jaxcop.runtime.threads import on_threads

# The least and the most replications in a chunk, at n = 150. A large study gets large chunks,
# so that its checkpoint has few files.
_CHUNK_SIZES = 1024, 32_768


@dataclass(frozen=True)
class Cell:
    """One copula at one sample size."""

    copula: Copula
    n: int
    entries: tuple[Entry, ...]

    @property
    def name(self) -> str:
        """What the cell's random numbers depend on; rounded, so that machines agree."""
        family, rotation = Family.of(self.copula)
        params = " ".join(f"{value + 0.0:.10g}" for value in self.copula.params)
        return f"{family.name} {params} {rotation} {self.n}"


class Chunk(NamedTuple):
    cell: int
    items: range

    @property
    def name(self) -> str:
        return f"cell{self.cell}-{self.items.start}-{self.items.stop}"


@dataclass(frozen=True)
class Plan:
    """Everything a worker needs to compute any chunk."""

    cells: tuple[Cell, ...]
    replications: int
    seed: int
    keep: bool
    device: Device
    observation: Observation | None = None

    def __call__(self, chunk: Chunk) -> tuple[Chunk, Arrays]:
        cell = self.cells[chunk.cell]
        lanes, key = Lanes.for_items(cell.n, self.device), stream(self.seed, cell.name)

        def block(indices: Indices) -> list[Outcome]:
            samples = Samples(lanes, cell.copula, cell.n, key, indices, self.observation)
            return [entry.run(samples) for entry in cell.entries]

        arrays = {}
        for k, (values, status) in enumerate(lanes.collect(chunk.items, block)):
            lost = (status <= Status.AT_BOUND) & ~np.isfinite(values).all(axis=1)
            status = np.where(lost, Status.NOT_CONVERGED, status).astype(np.int8)
            arrays[f"sums{k}"] = sums_of(values, status, cell.entries[k].truth)
            if self.keep:
                arrays[f"values{k}"], arrays[f"status{k}"] = values, status
        return chunk, arrays

    def chunks(self, chunk_size: int) -> Iterator[Chunk]:
        """The cells take turns. Different families come first, so that they compile in parallel."""
        seen: Counter[Any] = Counter()
        turns = []
        for cell in self.cells:
            kind = Family.of(cell.copula)[0], cell.n
            turns.append((seen[kind], cell.n))
            seen[kind] += 1
        lengths = [
            chunk_length(Lanes.for_items(cell.n, self.device), chunk_size) for cell in self.cells
        ]
        for turn in range(-(-self.replications // min(lengths))):
            for index in sorted(range(len(self.cells)), key=turns.__getitem__):
                start = turn * lengths[index]
                if start < self.replications:
                    yield Chunk(index, range(start, min(start + lengths[index], self.replications)))

    @property
    def holds_users_code(self) -> bool:
        """Whether the fingerprint describes something by its lowered program."""
        return any("module @" in part for part in self._description())

    def reproduces(self, checkpoint: Checkpoint) -> bool:
        """Whether computing one stored chunk of each cell again gives the same results."""
        stored: dict[int, tuple[Chunk, Arrays]] = {}
        for chunk in replace(self, device=None).chunks(checkpoint.chunk_size):
            if chunk.cell not in stored and (arrays := checkpoint.load(chunk.name)) is not None:
                stored[chunk.cell] = chunk, arrays
        again = on_threads(replace(self, device=None), [chunk for chunk, _ in stored.values()])
        return bool(stored) and all(
            _agree(arrays, stored[chunk.cell][1]) for chunk, arrays in again
        )

    def fingerprint(self) -> str:
        return hashlib.sha256("\n".join(self._description()).encode()).hexdigest()

    def _description(self) -> list[str]:
        parts = [f"{self.replications} {self.seed} {self.keep}"]
        if self.observation is not None:
            parts.append(str(astuple(self.observation)))
        for cell in self.cells:
            parts += [cell.name, family_identity(Family.of(cell.copula)[0])]
            parts += [entry.identity(cell.n) for entry in cell.entries]
        return parts


def _agree(first: Arrays, second: Arrays) -> bool:
    """Up to the solvers' tolerance, summed over a chunk."""
    return first.keys() == second.keys() and all(
        first[key].shape == second[key].shape
        and np.allclose(first[key], second[key], rtol=1e-5, atol=1e-5, equal_nan=True)
        for key in first
    )


def run_plan(plan: Plan, store: Checkpoint | None, chunk_size: int, client: Any) -> list["Tally"]:
    """Compute the chunks that the checkpoint lacks, here or on a Dask client's cluster."""
    tallies = [Tally(cell) for cell in plan.cells]
    # Chunks are sized for this machine's own devices, since it may lack those of the workers.
    layout = plan if client is None else replace(plan, device=None)
    with progress_bar("Simulating", plan.replications * len(plan.cells)) as advance:

        def add(chunk: Chunk, arrays: Arrays) -> None:
            tallies[chunk.cell].add(chunk.items.start, arrays)
            advance(len(chunk.items))

        def unfinished() -> Iterator[Chunk]:
            for chunk in layout.chunks(chunk_size):
                if store and (arrays := store.load(chunk.name)) is not None:
                    add(chunk, arrays)
                else:
                    yield chunk

        results = (
            on_threads(plan, unfinished())
            if client is None
            else on_cluster(client, plan, unfinished(), plan.device)
        )
        for chunk, arrays in results:
            if store:
                store.save(chunk.name, arrays)
            add(chunk, arrays)
    return tallies


def default_chunk_size(plan: Plan) -> int:
    if any(isinstance(c.subject, GofTest) for c in plan.cells[0].entries):
        return 1
    size = int(np.clip(plan.replications // 200, *_CHUNK_SIZES))
    return max(size * 150 // max(150, *(cell.n for cell in plan.cells)), 1)


def sums_of(values: Floats, status: Numbers, truth: tuple[float, ...]) -> Floats:
    """For each quantity: successes, fits on a bound, and sums of the error's powers 1, 2 and 4."""
    errors = values[status <= Status.AT_BOUND] - np.nan_to_num(truth)
    squares, ones = errors * errors, np.ones(len(truth))
    counts = len(errors) * ones, (status == Status.AT_BOUND).sum() * ones
    return np.stack([*counts, errors.sum(axis=0), squares.sum(axis=0), (squares**2).sum(axis=0)])


@dataclass
class Tally:
    """The chunks of one cell, added up as they arrive."""

    cell: Cell
    sums: dict[int, Floats] = field(default_factory=dict)
    kept: dict[int, Arrays] = field(default_factory=dict)

    def add(self, start: int, arrays: Arrays) -> None:
        for k in range(len(self.cell.entries)):
            self.sums[k] = self.sums.get(k, 0) + arrays[f"sums{k}"]
        if "values0" in arrays:
            self.kept[start] = arrays
