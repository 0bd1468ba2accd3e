"""`study`: Monte Carlo studies over a grid of copulas, sample sizes and estimators."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.parametric import hold
from jaxcop.engine.run import PRECISIONS
from jaxcop.errors import InputError, check_choice, check_count, warn
from jaxcop.limits import MAX_KEPT_VALUES, MAX_REPLICATIONS, MAX_ROWS, MAX_STUDY_CELLS, MIN_ROWS
from jaxcop.numerics.precision import float64_scope, is_traced
from jaxcop.runtime.checkpoint import Checkpoint
from jaxcop.runtime.devices import Device, find_devices
from jaxcop.runtime.keys import check_seed
from jaxcop.studies.entries import label_of, make_entry, resolve, true_measures
from jaxcop.studies.observation import Observation
from jaxcop.studies.plan import Plan, Scenario, default_chunk_size, run_plan
from jaxcop.studies.result import Study


def study(
    copulas: Copula | Sequence[Copula],
    sizes: int | Sequence[int],
    estimators: Any = ("itau", "mpl"),
    replications: int = 1000,
    seed: int = 0,
    *,
    observe: Mapping[str, Any] | None = None,
    keep_estimates: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    device: Device = None,
    precision: str = "float64",
    client: Any = None,
) -> Study:
    """Draw samples of each size from each copula, and run every estimator on the same samples.

    copulas: This is the true copula, or a list of them.
    sizes: This is the number of rows in a sample, or a list of such numbers.
    estimators: This is a list, or a dict by label. It holds method names or dicts of settings (for
        the true copula's own family), `Estimator`s, `GofTest`s, and JAX functions of an (n, d)
        sample.
    replications: So many samples are drawn for each copula and size.
    seed: The same seed gives the same result.
    observe: This says how the samples are seen, such as {"levels": 5}, {"floor": 0.7}, {"ceiling":
        0.9}, {"censored": 0.3} or {"missing": 0.2}. A value for each column treats them
        differently.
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
    with float64_scope():
        plan = Plan(
            _scenarios(copulas, sizes, estimators, observation),
            replications,
            check_seed(seed),
            keep_estimates,
            device,
            observation,
            precision,
        )
        kept = replications * sum(
            len(c.quantities) for scenario in plan.scenarios for c in scenario.entries
        )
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
    result = Study.of(tallies, replications, plan.seed, keep_estimates)
    if failures := sum(
        replications - int(sums[0, 0]) for one in tallies for sums in one.sums.values()
    ):
        warn(
            f"{failures:,} fits failed. The failures column counts them; "
            "other columns describe the rest."
        )
    return result


def _scenarios(
    copulas: Any, sizes: Any, estimators: Any, observation: Observation | None
) -> tuple[Scenario, ...]:
    if is_traced(copulas):
        raise InputError("study cannot run under jit, vmap or grad. Use jaxcop.Estimator there.")
    copulas, sizes = _listed("copulas", copulas), _listed("sizes", sizes)
    labelled = list(estimators.items()) if isinstance(estimators, Mapping) else None
    given = labelled or [(None, entry) for entry in _listed("estimators", estimators)]
    sizes = [check_count("Each of sizes", n, MIN_ROWS, MAX_ROWS) for n in sizes]
    if len(copulas) * len(sizes) > MAX_STUDY_CELLS:
        raise InputError(f"A study is limited to {MAX_STUDY_CELLS:,} pairs of a copula and a size.")
    scenarios = []
    for copula in copulas:
        if not isinstance(copula, Copula) or np.ndim(copula.params) != 1:
            raise InputError(
                f"copulas must be single copulas, such as Clayton(2.0), not {copula!r}."
            )
        if is_coarse := observation is not None:
            observation.check(copula.dim)
        copula = jax.tree.map(hold, copula)
        measures = true_measures(copula)
        for n in sizes:
            entries = tuple(
                make_entry(
                    resolve(entry, copula, is_coarse), label or label_of(entry), copula, n, measures
                )
                for label, entry in given
            )
            _refuse_repeats("estimators", [entry.label for entry in entries])
            scenarios.append(Scenario(copula, n, entries))
    _refuse_repeats(
        "copulas and sizes", [f"{scenario.copula!r} at n = {scenario.n}" for scenario in scenarios]
    )
    return tuple(scenarios)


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
