"""`study`: Monte Carlo studies over a grid of copulas, sample sizes and estimators."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax

from jaxcop.engine.run import PRECISIONS
from jaxcop.errors import InputError, check_choice, check_count, check_level, warn
from jaxcop.limits import MAX_KEPT_VALUES, MAX_REPLICATIONS, MAX_ROWS, MAX_STUDY_CELLS, MIN_ROWS
from jaxcop.numerics.precision import float64_scope, is_traced
from jaxcop.runtime.checkpoint import Checkpoint
from jaxcop.runtime.devices import Device, find_devices
from jaxcop.runtime.keys import check_seed
from jaxcop.studies.entries import entries_of, label_of, resolve
from jaxcop.studies.observation import Observation
from jaxcop.studies.plan import Plan, default_chunk_size, run_plan
from jaxcop.studies.result import Study
from jaxcop.studies.tally import Cell
from jaxcop.studies.truths import Truth


def study(
    copulas: Any,
    sizes: int | Sequence[int],
    estimators: Any = ("itau", "mpl"),
    replications: int = 1000,
    seed: int = 0,
    *,
    observe: Mapping[str, Any] | None = None,
    level: float | None = None,
    keep_estimates: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    device: Device = None,
    precision: str = "float64",
    client: Any = None,
) -> Study:
    """Draw samples of each size from each truth, and run every estimator on the same samples.

    copulas: This is the truth, or a list of them, or a dict by label. Each is a copula, a
        `JointModel` or a `Scenario`.
    sizes: This is the number of rows in a sample, or a list of such numbers.
    estimators: This is a list, or a dict by label. It holds method names or dicts of settings (for
        the truth's own family), `Estimator`s, `GofTest`s, `Selector`s, and functions of a sample:
        in JAX, or through `on_host`. A function's second argument gets a key.
    replications: So many samples are drawn for each copula and size.
    seed: The same seed gives the same result.
    observe: This says how the samples are seen, such as {"levels": 5}, {"floor": 0.7}, {"ceiling":
        0.9}, {"censored": 0.3} or {"missing": 0.2}. A value for each column treats them
        differently.
    level: With a confidence level such as 0.95, the table also has the intervals' coverage and
        width, and the model's standard error beside the empirical one.
    keep_estimates: If true, the result keeps every replication's estimates.
    checkpoint: Finished chunks are kept in this folder, and the study resumes from it.
    chunk_size: This limits how many samples are worked on at once. It does not change the results.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
    precision: With "float32", samples are drawn and fitted in single precision, which suits a
        consumer GPU. Any fit that this cannot settle is done again in "float64", the default.
    client: The study runs on this `dask.distributed.Client`.
    """
    check_count("replications", replications, 1, MAX_REPLICATIONS)
    check_choice("precision", precision, PRECISIONS)
    if client is not None and isinstance(device, jax.Device):
        raise InputError("With a cluster, name the device as text, such as 'gpu'.")
    observation = Observation.of(observe) if observe else None
    if level is not None:
        check_level(level)
    with float64_scope():
        settings = replications, check_seed(seed), keep_estimates, device, observation, precision
        plan = Plan((), *settings, level)
        plan = replace(plan, cells=_cells(plan, copulas, sizes, estimators))
        kept = replications * sum(len(x.quantities) for cell in plan.cells for x in cell.entries)
        if keep_estimates and kept > MAX_KEPT_VALUES:
            raise InputError(
                f"keep_estimates would hold {kept:,} values, and the limit is {MAX_KEPT_VALUES:,}. "
                "Leave it out, or use fewer replications."
            )
        chunk_size = default_chunk_size(plan) if chunk_size is None else chunk_size
        chunk_size = check_count("chunk_size", chunk_size, 1, MAX_REPLICATIONS)
        if client is None:
            find_devices(device)
        store = None
        if checkpoint is not None:
            confirm = plan.reproduces if plan.holds_users_code else None
            store = Checkpoint(checkpoint, plan.fingerprint(), chunk_size, confirm, precision)
    tallies = run_plan(plan, store, store.chunk_size if store else chunk_size, client)
    result = Study.of(tallies, replications, plan.seed, keep_estimates, level)
    if failures := sum(tally.failures(replications) for tally in tallies):
        raised = "".join(f" {label} raised {text}" for label, text in result.messages.items())
        warn(
            f"{failures:,} fits failed. The failures column counts them; "
            f"other columns describe the rest.{raised}"
        )
    return result


def _cells(plan: Plan, copulas: Any, sizes: Any, estimators: Any) -> tuple[Cell, ...]:
    if is_traced(copulas):
        raise InputError("study cannot run under jit, vmap or grad. Use jaxcop.Estimator there.")
    truths, subjects = _labelled("copulas", copulas), _labelled("estimators", estimators)
    subjects = [(label or label_of(subject), subject) for label, subject in subjects]
    sizes = [check_count("Each of sizes", n, MIN_ROWS, MAX_ROWS) for n in _listed("sizes", sizes)]
    if len(truths) * len(sizes) > MAX_STUDY_CELLS:
        raise InputError(f"A study is limited to {MAX_STUDY_CELLS:,} pairs of a copula and a size.")
    _refuse_repeats("estimators", [str(label) for label, _ in subjects])

    def cell(label: str | None, given: Any, n: int) -> Cell:
        truth = Truth.of(given, label, n)
        if plan.observation is not None:
            if truth.sampler is not None:
                raise InputError(
                    f"observe acts on a copula's uniform margins. Let {truth.label} round "
                    "or censor its own rows."
                )
            plan.observation.check(truth.dim)
        is_coarse = plan.observation is not None
        resolved = [(str(name), resolve(subject, truth, is_coarse)) for name, subject in subjects]
        return Cell(
            truth, n, entries_of(resolved, truth, n, plan.level, partial(plan.blocks, truth, n))
        )

    cells = tuple(cell(*truth, n) for truth in truths for n in sizes)
    _refuse_repeats("copulas and sizes", [f"{x.truth.label} at n = {x.n}" for x in cells])
    return cells


def _labelled(what: str, values: Any) -> list[tuple[str | None, Any]]:
    if isinstance(values, Mapping):
        return [(str(label), value) for label, value in _listed(what, values.items())]
    return [(None, value) for value in _listed(what, values)]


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
            "or give a dict with distinct labels."
        )
