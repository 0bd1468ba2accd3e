"""A Monte Carlo study as chunks of work, each of which gives sums of errors."""

import hashlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxcop.engine.run import Run
from jaxcop.estimation.routes import Source
from jaxcop.numerics.arrays import Numbers
from jaxcop.runtime.checkpoint import Arrays, Checkpoint
from jaxcop.runtime.cluster import check_workers, on_cluster
from jaxcop.runtime.devices import Capacity, Device, find_devices
from jaxcop.runtime.lanes import Indices, Lanes, chunk_length
from jaxcop.runtime.progress import progress_bar
from jaxcop.runtime.threads import on_threads
from jaxcop.studies.entry import Outcome
from jaxcop.studies.observation import Observation
from jaxcop.studies.samples import Samples
from jaxcop.studies.tally import Cell, Tally
from jaxcop.studies.truths import Truth

# The least and the most replications in a chunk, at n = 150. A large study gets large chunks,
# so that its checkpoint has few files.
_CHUNK_SIZES = 1024, 32_768


class Chunk(NamedTuple):
    cell: int
    items: range

    @property
    def name(self) -> str:
        return f"cell{self.cell}-{self.items.start}-{self.items.stop}"

    @staticmethod
    def named(name: str) -> "Chunk | None":
        found = re.fullmatch(r"cell([0-9]+)-([0-9]+)-([0-9]+)", name)
        return Chunk(int(found[1]), range(int(found[2]), int(found[3]))) if found else None


@dataclass(frozen=True)
class Plan:
    """Everything a worker needs to compute any chunk."""

    cells: tuple[Cell, ...]
    replications: int
    seed: int
    keep: bool
    device: Device
    observation: Observation | None = None
    precision: str = "float64"
    level: float | None = None
    store: Checkpoint | None = None  # for shared null distributions, which all chunks read

    def __call__(self, chunk: Chunk) -> tuple[Chunk, Arrays]:
        cell = self.cells[chunk.cell]
        messages: Arrays = {}
        lanes, samples_at = self.sampling(cell.truth, cell.n)

        def block(indices: Indices, is_real: Numbers) -> tuple[Arrays, Arrays]:
            samples = samples_at(indices)
            outcomes = [entry.run(samples) for entry in cell.entries]
            for k, outcome in enumerate(outcomes):
                if outcome.message:
                    messages.setdefault(f"message{k}", np.array(outcome.message))
            near = [Outcome._make(lanes.nearby(outcome[:2]) + outcome[2:]) for outcome in outcomes]
            kept, sums = cell.summed(near, is_real)
            return kept if self.keep else {}, sums

        kept, sums = lanes.collect_and_sum(chunk.items, block)
        return chunk, kept | sums | messages

    def sampling(self, truth: Truth, n: int) -> tuple[Lanes, Callable[[Indices], Samples]]:
        """A cell's lanes, and its samples as a function of their indices."""
        run = Run(self.seed, self.device, precision=self.precision)
        route = run.route(Source.STUDY, self.replications, n, truth.dim)
        lanes, settings = run.lanes(route), (self.observation, self.store)
        return lanes, lambda indices: Samples(route, lanes, run, truth, n, indices, *settings)

    def blocks(self, truth: Truth, n: int) -> Iterator[Samples]:
        """All the samples of a cell, on this machine."""
        lanes, samples_at = replace(self, device=None).sampling(truth, n)
        for start in range(0, self.replications, lanes.width):
            yield samples_at(
                np.minimum(np.arange(start, start + lanes.width), self.replications - 1)
            )

    def chunks(
        self, gaps: list[list[range]], chunk_size: int, capacities: Collection[Capacity]
    ) -> Iterator[Chunk]:
        """Cut each cell's gaps into chunks that fill whole blocks on the widest machine.

        The cells take turns. Different families come first, so that they compile in parallel.
        """

        def of_cell(index: int) -> Iterator[Chunk]:
            n = self.cells[index].n * self.cells[index].truth.dim // 2
            width = max(math.prod(one.block_of_draws(n, self.replications)) for one in capacities)
            length = chunk_length(width, chunk_size)
            for gap in gaps[index]:
                yield from (Chunk(index, gap[k : k + length]) for k in range(0, len(gap), length))

        seen: Counter[Any] = Counter()
        turns = []
        for cell in self.cells:
            kind = cell.truth.kind, cell.n
            turns.append((seen[kind], cell.n))
            seen[kind] += 1
        in_order = map(of_cell, sorted(range(len(self.cells)), key=turns.__getitem__))
        for turn in itertools.zip_longest(*in_order):
            yield from filter(None, turn)

    def stored_chunks(self, checkpoint: Checkpoint) -> Iterator[tuple[Chunk, Arrays]]:
        """The intact ones, in order. Runs on different devices may have left some that overlap."""
        chunks = filter(None, map(Chunk.named, checkpoint.names()))
        reached: Counter[int] = Counter()
        for chunk in sorted(chunks, key=lambda c: (c.cell, c.items.start, -c.items.stop)):
            is_new = chunk.items.start >= reached[chunk.cell]
            if is_new and (arrays := checkpoint.load(chunk.name)) is not None:
                reached[chunk.cell] = chunk.items.stop
                yield chunk, arrays

    @property
    def holds_users_code(self) -> bool:
        """Whether the fingerprint describes something by its lowered program or its bytecode."""
        return any(
            "module @" in part or part.startswith("on the host") for part in self._description()
        )

    def reproduces(self, checkpoint: Checkpoint) -> bool:
        """Whether computing one stored chunk of each cell again gives the same results."""
        stored: dict[int, tuple[Chunk, Arrays]] = {}
        for chunk, arrays in self.stored_chunks(checkpoint):
            stored.setdefault(chunk.cell, (chunk, arrays))
        if any(
            c.cell >= len(self.cells) or c.items.stop > self.replications
            for c, _ in stored.values()
        ):
            return False
        again = on_threads(replace(self, device=None), [chunk for chunk, _ in stored.values()])
        return bool(stored) and all(
            _agree(arrays, stored[chunk.cell][1]) for chunk, arrays in again
        )

    def fingerprint(self) -> str:
        return hashlib.sha256("\n".join(self._description()).encode()).hexdigest()

    def _description(self) -> list[str]:
        parts = [f"{self.replications} {self.seed} {self.keep}"]
        if self.precision != "float64":
            parts.append(self.precision)
        if self.observation is not None:
            parts.append(self.observation.description)
        if self.level is not None:
            parts.append(f"level {self.level}")
        for cell in self.cells:
            truth = cell.truth
            parts += [truth.stream_name(cell.n), truth.identity]
            parts += [entry.identity(cell.n, truth.dim) for entry in cell.entries]
            # The sums are of errors from the targets. A copula's own follow from its name.
            if truth.clean is None or truth.clean is not truth.copula:
                parts.append(" ".join(f"{x:.8g}" for entry in cell.entries for x in entry.truth))
        return parts


def _agree(new: Arrays, stored: Arrays) -> bool:
    """Up to the solvers' tolerance, summed over a chunk. An earlier release stored fewer sums."""
    return stored.keys() <= new.keys() and all(
        new[key].shape == values.shape and np.allclose(new[key], values, 1e-5, 1e-5, equal_nan=True)
        for key, values in stored.items()
        if values.dtype.kind != "U"
    )


def run_plan(plan: Plan, store: Checkpoint | None, chunk_size: int, client: Any) -> list[Tally]:
    """Compute the chunks that the checkpoint lacks, here or on a Dask client's cluster."""
    tallies = [Tally(cell) for cell in plan.cells]
    gaps = [[range(plan.replications)] for _ in plan.cells]
    with progress_bar("Simulating", plan.replications * len(plan.cells)) as advance:

        def add(chunk: Chunk, arrays: Arrays) -> None:
            tallies[chunk.cell].add(chunk.items.start, arrays)
            advance(len(chunk.items))

        for chunk, arrays in plan.stored_chunks(store) if store else ():
            add(chunk, arrays)
            rest, done = gaps[chunk.cell].pop(), chunk.items
            gaps[chunk.cell] += [range(rest.start, done.start), range(done.stop, rest.stop)]
        if not any(itertools.chain(*gaps)):
            return tallies
        if client is None:
            chunks = plan.chunks(gaps, chunk_size, [Capacity.of(find_devices(plan.device))])
            results = on_threads(
                replace(plan, store=store), chunks, Lanes.for_items(1, plan.device).threads
            )
        else:
            chunks = plan.chunks(gaps, chunk_size, check_workers(client, plan.device))
            results = on_cluster(client, plan, chunks)
        for chunk, arrays in results:
            if store:
                store.save(chunk.name, arrays)
            add(chunk, arrays)
    return tallies


def default_chunk_size(plan: Plan) -> int:
    if plan.level or any(entry.is_slow for entry in plan.cells[0].entries):
        return 1
    size = int(np.clip(plan.replications // 200, *_CHUNK_SIZES))
    return max(size * 150 // max(150, *(cell.n for cell in plan.cells)), 1)
