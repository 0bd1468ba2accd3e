"""A Monte Carlo study as chunks of work, each of which gives sums of errors."""

import hashlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families.descriptions import describe, identity_of
from jaxcop.copulas.family import Family
from jaxcop.engine.run import Run
from jaxcop.estimation.routes import Source
from jaxcop.estimation.status import Status
from jaxcop.hypotheses.bootstrap import GofTest
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.runtime.checkpoint import Arrays, Checkpoint
from jaxcop.runtime.chunks import chunk_length
from jaxcop.runtime.cluster import check_workers, on_cluster
from jaxcop.runtime.devices import Capacity, Device, find_devices
from jaxcop.runtime.keys import stream
from jaxcop.runtime.lanes import Indices, Lanes
from jaxcop.runtime.progress import progress_bar
from jaxcop.runtime.threads import on_threads
from jaxcop.studies.entries import Entry
from jaxcop.studies.observation import Observation
from jaxcop.studies.samples import Samples

# The least and the most replications in a chunk, at n = 150. A large study gets large chunks,
# so that its checkpoint has few files.
_CHUNK_SIZES = 1024, 32_768


@dataclass(frozen=True)
class Scenario:
    """One copula at one sample size."""

    copula: Copula
    n: int
    entries: tuple[Entry, ...]

    @property
    def name(self) -> str:
        """What the scenario's random numbers depend on; rounded, so that machines agree."""
        family, rotation = Family.of(self.copula)
        params = " ".join(f"{value + 0.0:.10g}" for value in self.copula.params)
        content = describe(family)
        shape = f" {family.shape.tree if content['tree'] else family.dim}" * (family.dim > 2)
        shape += f" {family.shape}" * (content["shape"] is not None)
        return f"{family.name} {params} {rotation} {self.n}{shape}"


class Chunk(NamedTuple):
    scenario: int
    items: range

    @property
    def name(self) -> str:
        # The checkpoint format calls a scenario a cell.
        return f"cell{self.scenario}-{self.items.start}-{self.items.stop}"

    @staticmethod
    def named(name: str) -> "Chunk | None":
        found = re.fullmatch(r"cell([0-9]+)-([0-9]+)-([0-9]+)", name)
        return Chunk(int(found[1]), range(int(found[2]), int(found[3]))) if found else None


@dataclass(frozen=True)
class Plan:
    """Everything a worker needs to compute any chunk."""

    scenarios: tuple[Scenario, ...]
    replications: int
    seed: int
    keep: bool
    device: Device
    observation: Observation | None = None
    precision: str = "float64"

    def __call__(self, chunk: Chunk) -> tuple[Chunk, Arrays]:
        scenario = self.scenarios[chunk.scenario]
        run = Run(device=self.device, precision=self.precision)
        route = run.route(Source.STUDY, self.replications, scenario.n, scenario.copula.dim)
        lanes = run.lanes(route)
        key = stream(self.seed, scenario.name)

        def block(indices: Indices, is_real: Numbers) -> tuple[dict[str, Any], dict[str, Any]]:
            samples = Samples(
                route, lanes, run, scenario.copula, scenario.n, key, indices, self.observation
            )
            kept, sums = {}, {}
            for k, entry in enumerate(scenario.entries):
                values, status = lanes.nearby(entry.run(samples))
                status, sums[f"sums{k}"] = sums_of(values, status, is_real, entry.truth)
                if self.keep:
                    kept[f"values{k}"], kept[f"status{k}"] = values, status
            return kept, sums

        kept, sums = lanes.collect_and_sum(chunk.items, block)
        return chunk, kept | sums

    def chunks(
        self, gaps: list[list[range]], chunk_size: int, capacities: Collection[Capacity]
    ) -> Iterator[Chunk]:
        """Cut each scenario's gaps into chunks that fill whole blocks on the widest machine.

        The scenarios take turns. Different families come first, so that they compile in parallel.
        """

        def of_scenario(index: int) -> Iterator[Chunk]:
            n = self.scenarios[index].n * self.scenarios[index].copula.dim // 2
            width = max(math.prod(one.block_of_draws(n, self.replications)) for one in capacities)
            length = chunk_length(width, chunk_size)
            for gap in gaps[index]:
                yield from (Chunk(index, gap[k : k + length]) for k in range(0, len(gap), length))

        seen: Counter[Any] = Counter()
        turns = []
        for scenario in self.scenarios:
            kind = Family.of(scenario.copula)[0], scenario.n
            turns.append((seen[kind], scenario.n))
            seen[kind] += 1
        in_order = map(of_scenario, sorted(range(len(self.scenarios)), key=turns.__getitem__))
        for turn in itertools.zip_longest(*in_order):
            yield from filter(None, turn)

    def stored_chunks(self, checkpoint: Checkpoint) -> Iterator[tuple[Chunk, Arrays]]:
        """The intact ones, in order. Runs on different devices may have left some that overlap."""
        chunks = filter(None, map(Chunk.named, checkpoint.names()))
        reached: Counter[int] = Counter()
        for chunk in sorted(chunks, key=lambda c: (c.scenario, c.items.start, -c.items.stop)):
            is_new = chunk.items.start >= reached[chunk.scenario]
            if is_new and (arrays := checkpoint.load(chunk.name)) is not None:
                reached[chunk.scenario] = chunk.items.stop
                yield chunk, arrays

    @property
    def holds_users_code(self) -> bool:
        """Whether the fingerprint describes something by its lowered program."""
        return any("module @" in part for part in self._description())

    def reproduces(self, checkpoint: Checkpoint) -> bool:
        """Whether computing one stored chunk of each scenario again gives the same results."""
        stored: dict[int, tuple[Chunk, Arrays]] = {}
        for chunk, arrays in self.stored_chunks(checkpoint):
            stored.setdefault(chunk.scenario, (chunk, arrays))
        if any(
            c.scenario >= len(self.scenarios) or c.items.stop > self.replications
            for c, _ in stored.values()
        ):
            return False
        again = on_threads(replace(self, device=None), [chunk for chunk, _ in stored.values()])
        return bool(stored) and all(
            _agree(arrays, stored[chunk.scenario][1]) for chunk, arrays in again
        )

    def fingerprint(self) -> str:
        return hashlib.sha256("\n".join(self._description()).encode()).hexdigest()

    def _description(self) -> list[str]:
        parts = [f"{self.replications} {self.seed} {self.keep}"]
        if self.precision != "float64":
            parts.append(self.precision)
        if self.observation is not None:
            parts.append(self.observation.description)
        for scenario in self.scenarios:
            parts += [scenario.name, identity_of(Family.of(scenario.copula)[0])]
            parts += [entry.identity(scenario.n, scenario.copula.dim) for entry in scenario.entries]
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
    tallies = [Tally(scenario) for scenario in plan.scenarios]
    gaps = [[range(plan.replications)] for _ in plan.scenarios]
    with progress_bar("Simulating", plan.replications * len(plan.scenarios)) as advance:

        def add(chunk: Chunk, arrays: Arrays) -> None:
            tallies[chunk.scenario].add(chunk.items.start, arrays)
            advance(len(chunk.items))

        for chunk, arrays in plan.stored_chunks(store) if store else ():
            add(chunk, arrays)
            rest, done = gaps[chunk.scenario].pop(), chunk.items
            gaps[chunk.scenario] += [range(rest.start, done.start), range(done.stop, rest.stop)]
        if not any(itertools.chain(*gaps)):
            return tallies
        if client is None:
            chunks = plan.chunks(gaps, chunk_size, [Capacity.of(find_devices(plan.device))])
            results = on_threads(plan, chunks, Lanes.for_items(1, plan.device).threads)
        else:
            chunks = plan.chunks(gaps, chunk_size, check_workers(client, plan.device))
            results = on_cluster(client, plan, chunks)
        for chunk, arrays in results:
            if store:
                store.save(chunk.name, arrays)
            add(chunk, arrays)
    return tallies


def default_chunk_size(plan: Plan) -> int:
    if any(isinstance(c.subject, GofTest) for c in plan.scenarios[0].entries):
        return 1
    size = int(np.clip(plan.replications // 200, *_CHUNK_SIZES))
    return max(size * 150 // max(150, *(scenario.n for scenario in plan.scenarios)), 1)


def sums_of(
    values: Numbers, status: Numbers, is_real: Numbers, truth: tuple[float, ...]
) -> tuple[Numbers, Numbers]:
    """Each lane's status, which is a failure if a value is lost, and the block's sums.

    For each quantity they are: successes, fits on a bound, and the error's powers 1, 2 and 4.
    """
    xp = namespace(values, status)
    lost = (status <= Status.AT_BOUND) & ~xp.isfinite(values).all(axis=1)
    status = xp.where(lost, Status.NOT_CONVERGED, status).astype(np.int8)
    counted = is_real & (status <= Status.AT_BOUND)
    errors = xp.where(counted[:, None], values - np.nan_to_num(truth), 0)
    squares, ones = errors * errors, np.ones(len(truth))
    counts = counted.sum() * ones, (counted & (status == Status.AT_BOUND)).sum() * ones
    return status, xp.stack([*counts, errors.sum(0), squares.sum(0), (squares * squares).sum(0)])


@dataclass
class Tally:
    """The chunks of one scenario, added up as they arrive."""

    scenario: Scenario
    sums: dict[int, Floats] = field(default_factory=dict)
    kept: dict[int, Arrays] = field(default_factory=dict)

    def add(self, start: int, arrays: Arrays) -> None:
        for k in range(len(self.scenario.entries)):
            self.sums[k] = self.sums.get(k, 0) + arrays[f"sums{k}"]
        if "values0" in arrays:
            self.kept[start] = arrays
