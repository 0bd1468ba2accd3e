"""`study`: Monte Carlo studies over a grid of copulas, sample sizes and estimators."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.copulas import Copula
from jaxcop.copulas.copula import hold
from jaxcop.copulas.rotated import unrotate
from jaxcop.errors import InputError, check_count
from jaxcop.estimation.status import Status
from jaxcop.limits import MAX_KEPT_VALUES, MAX_REPLICATIONS, MAX_ROWS, MIN_ROWS
from jaxcop.numerics.precision import float64_scope, is_traced
from jaxcop.runtime.checkpoint import Arrays, Checkpoint
from jaxcop.runtime.chunks import chunk_length, on_threads, progress_bar
from jaxcop.runtime.cluster import on_cluster
from jaxcop.runtime.keys import check_seed, stream
from jaxcop.runtime.lanes import Lanes
from jaxcop.workflows.blocks import Indices
from jaxcop.workflows.contenders import Contender, Samples, enter, family_identity, true_measures
from jaxcop.workflows.data import warn
from jaxcop.workflows.study_results import Study, Tally, sums_of
from jaxcop.workflows.testing import GofTest

# Chunks grow with the study, to keep a checkpoint's files few; memory caps their growth.
_CHUNK_SIZES = 1024, 32_768


@dataclass(frozen=True)
class Cell:
    copula: Copula
    n: int
    contenders: tuple[Contender, ...]

    @property
    def name(self) -> str:
        """What the cell's random numbers depend on; rounded, so that machines agree."""
        base, rotation = unrotate(self.copula)
        params = " ".join(f"{value + 0.0:.10g}" for value in base.params)
        return f"{type(base).__name__} {params} {rotation} {self.n}"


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
    device: Any

    def __call__(self, chunk: Chunk) -> tuple[Chunk, Arrays]:
        cell = self.cells[chunk.cell]
        lanes, key = Lanes.for_items(cell.n, self.device), stream(self.seed, cell.name)

        def block(indices: Indices) -> list[Any]:
            samples = Samples(lanes, cell.copula, cell.n, key, indices)
            return [contender.run(samples) for contender in cell.contenders]

        arrays = {}
        for k, (values, status) in enumerate(lanes.collect(chunk.items, block)):
            lost = (status <= Status.AT_BOUND) & ~np.isfinite(values).all(axis=1)
            status = np.where(lost, Status.NOT_CONVERGED, status).astype(np.int8)
            arrays[f"sums{k}"] = sums_of(values, status, cell.contenders[k].truth)
            if self.keep:
                arrays[f"values{k}"], arrays[f"status{k}"] = values, status
        return chunk, arrays

    def chunks(self, chunk_size: int) -> Iterator[Chunk]:
        """Cells take turns, unlike ones next to each other, so threads compile side by side."""
        seen: Counter[Any] = Counter()
        turns = []
        for cell in self.cells:
            kind = type(unrotate(cell.copula)[0]), cell.n
            turns.append((seen[kind], cell.n))
            seen[kind] += 1
        # Whole blocks of a CPU's, so that a checkpoint resumes on any number of devices.
        lengths = [
            chunk_length(Lanes.for_items(cell.n, self.device), chunk_size) for cell in self.cells
        ]
        for turn in range(-(-self.replications // min(lengths))):
            for index in sorted(range(len(self.cells)), key=turns.__getitem__):
                start = turn * lengths[index]
                if start < self.replications:
                    yield Chunk(index, range(start, min(start + lengths[index], self.replications)))

    def fingerprint(self) -> str:
        parts = [f"{self.replications} {self.seed} {self.keep}"]
        for cell in self.cells:
            parts += [cell.name, family_identity(type(unrotate(cell.copula)[0]))]
            parts += [contender.identity(cell.n) for contender in cell.contenders]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def study(
    copulas: Copula | Sequence[Copula],
    sizes: int | Sequence[int],
    estimators: Any = ("itau", "mpl"),
    replications: int = 1000,
    seed: int = 0,
    *,
    keep_estimates: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    device: Any = None,
    client: Any = None,
) -> Study:
    """Draw samples of each size from each copula, and run every estimator on the same samples.

    estimators: a list, or a dict by label, of method names or dicts of settings (for the true
        copula's own family), `Estimator`s, `GofTest`s, and JAX functions of an (n, 2) sample.
    checkpoint: a folder in which finished chunks are kept, and from which a study resumes.
    client: a `dask.distributed.Client` to run on.
    """
    check_count("replications", replications, 1, MAX_REPLICATIONS)
    if client is not None and isinstance(device, jax.Device):
        raise InputError("With a cluster, name the device as text, such as 'gpu'.")
    with float64_scope():
        plan = Plan(
            _cells(copulas, sizes, estimators),
            replications,
            check_seed(seed),
            keep_estimates,
            device,
        )
        kept = replications * sum(len(c.quantities) for cell in plan.cells for c in cell.contenders)
        if keep_estimates and kept > MAX_KEPT_VALUES:
            raise InputError(
                f"keep_estimates would hold {kept:,} values, and the limit is {MAX_KEPT_VALUES:,}. "
                "Leave it out, or use fewer replications."
            )
        chunk_size = _default_chunk_size(plan) if chunk_size is None else chunk_size
        chunk_size = check_count("chunk_size", chunk_size, 1, MAX_REPLICATIONS)
        if client is None:
            Lanes.for_items(1, device)
        store = (
            None if checkpoint is None else Checkpoint(checkpoint, plan.fingerprint(), chunk_size)
        )
    result = _run(plan, store, store.chunk_size if store else chunk_size, client)
    if failures := result.table.drop_duplicates(["copula", "n", "estimator"]).failures.sum():
        warn(
            f"{failures:,} fits failed. The failures column counts them; "
            "other columns describe the rest."
        )
    return result


def _run(plan: Plan, store: Checkpoint | None, chunk_size: int, client: Any) -> Study:
    tallies = [Tally(cell.copula, cell.n, cell.contenders) for cell in plan.cells]
    # The machine that hands out the work need not have the workers' devices.
    layout = (
        plan if client is None else Plan(plan.cells, plan.replications, plan.seed, plan.keep, None)
    )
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
            else on_cluster(client, plan, unfinished())
        )
        for chunk, arrays in results:
            if store:
                store.save(chunk.name, arrays)
            add(chunk, arrays)
    return Study.of(tallies, plan.replications, plan.seed, plan.keep)


def _default_chunk_size(plan: Plan) -> int:
    if any(isinstance(c.subject, GofTest) for c in plan.cells[0].contenders):
        return 1
    size = int(np.clip(plan.replications // 200, *_CHUNK_SIZES))
    return max(size * 150 // max(150, *(cell.n for cell in plan.cells)), 1)


def _cells(copulas: Any, sizes: Any, estimators: Any) -> tuple[Cell, ...]:
    if is_traced(copulas):
        raise InputError("study cannot run under jit, vmap or grad. Use jaxcop.Estimator there.")
    copulas, sizes = _listed("copulas", copulas), _listed("sizes", sizes)
    labelled = list(estimators.items()) if isinstance(estimators, Mapping) else None
    entries = labelled or [(None, entry) for entry in _listed("estimators", estimators)]
    sizes = [check_count("Each of sizes", n, MIN_ROWS, MAX_ROWS) for n in sizes]
    cells = []
    for copula in copulas:
        if not isinstance(copula, Copula) or np.ndim(copula.params) != 1:
            raise InputError(
                f"copulas must be single copulas, such as Clayton(2.0), not {copula!r}."
            )
        copula = jax.tree.map(hold, copula)
        measures = true_measures(copula)
        for n in sizes:
            contenders = tuple(enter(entry, label, copula, n, measures) for label, entry in entries)
            _refuse_repeats("estimators", [contender.label for contender in contenders])
            cells.append(Cell(copula, n, contenders))
    _refuse_repeats("copulas and sizes", [f"{cell.copula!r} at n = {cell.n}" for cell in cells])
    return tuple(cells)


def _listed(what: str, values: Any) -> list[Any]:
    single = isinstance(values, str) or not hasattr(values, "__iter__")
    listed = [values] if single else list(values)
    if not listed:
        raise InputError(f"{what} is empty; give at least one.")
    return listed


def _refuse_repeats(what: str, names: list[str]) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"Among the {what}, {name} occurs {count} times. Remove the repeats, "
            "or give estimators as a dict with distinct labels."
        )
