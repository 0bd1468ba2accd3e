"""What a study runs on each sample: an estimator, a test, or the user's own JAX function."""

import threading
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.families.descriptions import identity_of
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.data.sets import Data
from jaxcop.engine.blocks import MEASURES, measure
from jaxcop.engine.run import Run
from jaxcop.errors import InputError
from jaxcop.estimation.estimator import (
    Estimate,
    Estimator,
    as_estimator,
    family_of,
    for_columns,
    leaves_method_open,
    optimiser_step,
    recipe_of,
    start_of,
)
from jaxcop.estimation.methods import METHODS, method_for_cells
from jaxcop.estimation.routes import choose_route
from jaxcop.estimation.status import Status
from jaxcop.fitting.fitted import Fitted
from jaxcop.hypotheses.bootstrap import GofTest, replicates_of, retargeted, run_test, statistic_of
from jaxcop.hypotheses.statistics import p_values
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.numerics.bases.bernstein import elevation
from jaxcop.numerics.revisions import lowered_text, revision_of
from jaxcop.resampling.parametric import Worlds
from jaxcop.runtime.keys import stream
from jaxcop.runtime.lanes import Lanes
from jaxcop.studies.samples import Samples

Outcome = tuple[Numbers, Numbers]  # values of shape (lanes, quantities), and each lane's status
# Batches of LAPACK calls from several threads can hang: see numerics/matrices.py.
_lapack_turn = threading.Lock()


@dataclass(frozen=True)
class OwnFunction:
    """A user's function, as it was when a study began. Equal ones share a compiled program."""

    function: Callable[[Array], Any] = field(compare=False)
    revision: str
    uses_lapack: bool
    result: Any = field(compare=False)  # its structure and shapes

    @staticmethod
    def of(function: Callable[[Array], Any], shape: tuple[int, int]) -> "OwnFunction":
        try:
            program = jax.jit(partial(_call, function)).lower(np.zeros(shape))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"{label_of(function)} must be a pure JAX function of an (n, d) sample: "
                f"{str(error).splitlines()[0]}"
            ) from error
        result, uses_lapack = program.out_info[0], "lapack_" in program.as_text()
        revision = f"{revision_of(function, shape)} {jax.tree.structure(result)}"
        return OwnFunction(function, revision, uses_lapack, jax.tree.map(_placeholder, result))


def _placeholder(leaf: Any) -> Floats:
    return np.broadcast_to(np.nan, leaf.shape)


@dataclass(frozen=True)
class Entry:
    """An estimator, a test or a function, with the names and true values of what it gives."""

    label: str
    quantities: tuple[str, ...]
    truth: tuple[float, ...]
    subject: Estimator | GofTest | OwnFunction

    def run(self, samples: Samples) -> Outcome:
        lanes = samples.lanes
        if isinstance(self.subject, Estimator):
            block = samples.block_for(self.subject)
            params, _, status = block.solve(start_of(self.subject))
            measures = block.measures(recipe_of(self.subject), params)
            inner = _reported(self.subject)
            params, measures = lanes.nearby((params, measures))
            return namespace(params).hstack(
                [params[:, inner], measures[:, : len(_measures(self.subject))]]
            ), status
        if isinstance(self.subject, GofTest):
            return _run_test(self.subject, samples)
        rows = samples.observed[0]
        with _lapack_turn if self.subject.uses_lapack else nullcontext():
            return jax.block_until_ready(lanes.map(_call_flat, rows, static=(self.subject,)))

    def identity(self, n: int, dim: int) -> str:
        """Text that changes whenever this entry would compute something else."""
        subject = self.subject.estimator if isinstance(self.subject, GofTest) else self.subject
        if not isinstance(subject, Estimator):
            return lowered_text(subject.function, np.zeros((n, dim)))
        settings = {name: value for name, value in subject.options.items() if _is_plain(value)}
        text = f"{identity_of(family_of(subject))} {subject.method} {settings}"
        if isinstance(test := self.subject, GofTest):
            text += f" {test.statistic} {test.grid} {test.replicates} {test.level}"
        if (start := start_of(subject)) is not None and subject.tree is None:
            text += f" {start.tolist()}"
        if callable(subject.cvm_weight):
            text += lowered_text(subject.cvm_weight, np.zeros(3))
        if not isinstance(solver := subject.solver, str):
            text += lowered_text(lambda z: optimiser_step(solver, z), np.zeros(3))
        return text


def make_entry(entry: Any, label: str, copula: Copula, n: int, measures: Floats) -> Entry:
    """Make an entry for one scenario, whose true tau and tails are `measures`."""
    truth = dict(zip(MEASURES, measures, strict=True))
    if isinstance(entry, Estimator | GofTest):
        entry = _for_copula(entry, copula)
    if isinstance(entry, Estimator):
        quantities, truth = (
            [*_free_names(entry), *_measures(entry)],
            truth | _true_parameters(copula, entry),
        )
    elif isinstance(entry, GofTest):
        quantities = ["rejection", "pvalue"]
    elif callable(entry) and not isinstance(entry, type):
        entry = OwnFunction.of(entry, (n, copula.dim))
        quantities, model = _quantities(entry, _own_estimator(copula))
        truth |= _true_parameters(copula, model)
    else:
        raise InputError(
            f"An estimator is a method's name, an Estimator, a GofTest or a function; "
            f"not {entry!r}."
        )
    values = tuple(float(truth.get(name, np.nan)) for name in quantities)
    return Entry(label, tuple(quantities), values, entry)


def _for_copula(entry: Estimator | GofTest, copula: Copula) -> Estimator | GofTest:
    if isinstance(entry, GofTest):
        return retargeted(entry, _estimator_for(entry.estimator, copula))
    return _estimator_for(entry, copula)


def _estimator_for(estimator: Estimator, copula: Copula) -> Estimator:
    if estimator.tree == "auto":
        raise InputError("In a study a tree is the same for all samples. Give it, not 'auto'.")
    return for_columns(estimator, copula.dim)


def resolve(entry: Any, copula: Copula, is_coarse: bool = False) -> Any:
    """A method's name, or a dict of settings, applies to the true copula's own family.

    For samples that are rounded, cut or censored, the default method allows for that.
    """
    if isinstance(entry, str):
        return _own_estimator(copula, entry)
    if not isinstance(entry, Mapping):
        return entry
    own = _own_estimator(copula)
    settings = (
        dict(entry) if "family" in entry else {"family": family_of(own), **own.options, **entry}
    )
    if is_coarse and leaves_method_open(settings["family"], settings.get("method"), settings):
        settings["method"] = method_for_cells(copula.dim)
    if "statistic" in settings:
        return GofTest(**settings)
    return as_estimator(settings.pop("family"), settings.pop("method", None), settings)


def _own_estimator(copula: Copula, method: str = "") -> Estimator:
    family, rotation = Family.of(copula)
    return Estimator(
        family,
        method or "mpl" if method or family.traits.has_density else "cvm-copula",
        rotation=rotation,
    )


def _true_parameters(copula: Copula, estimator: Estimator) -> dict[str, float]:
    """Empty when the estimator's family does not hold the true copula."""
    family, rotation = Family.of(copula)
    params, fitted = np.asarray(copula.params), family_of(estimator).holding()
    if family.cls is fitted.cls and estimator.degree and estimator.degree >= len(params):
        family, params = fitted, elevation(len(params) - 1, estimator.degree) @ params
    is_held = (family, rotation) == (fitted, estimator.rotation)
    return dict(zip(estimator.parameter_names, params, strict=True)) if is_held else {}


def label_of(entry: Any) -> str:
    if isinstance(entry, str):
        return entry
    if isinstance(entry, Mapping):
        bare = ("family", "method", "statistic")
        return (
            " ".join(f"{v or 'test'}" if k in bare else f"{k}={v}" for k, v in entry.items())
            or "default"
        )
    if isinstance(entry, GofTest):
        grid = "" if entry.grid == "n" else f" grid={entry.grid}"
        return f"{entry.statistic}{grid} test at {entry.level:g} of {label_of(entry.estimator)}"
    if not isinstance(entry, Estimator):
        return getattr(entry, "__name__", type(entry).__name__)
    options = (
        f" {name}={value if _is_plain(value) else getattr(value, '__name__', 'custom')}"
        for name, value in entry.options.items()
        if name not in ("degree", "rotation", "dim")
    )
    return f"{entry.model_name} {entry.method}{''.join(options)}"


def _is_plain(value: Any) -> bool:
    return not callable(value) and not hasattr(value, "update")


def _run_test(test: GofTest, samples: Samples) -> Outcome:
    is_plain = samples.observation is None and test.estimator.margins == "ranks"
    if (
        not is_plain
        or family_of(test.estimator).traits.is_costly
        or METHODS[test.estimator.method].is_by_pairs
    ):
        return _run_test_on_rows(test, samples)
    recipe, replicates = recipe_of(test.estimator), replicates_of(test)
    params, _, status = samples.block_for(test.estimator).solve(start_of(test.estimator))
    observed = np.asarray(statistic_of(samples.block, test, recipe, params))
    # The lanes that fill a last block repeat its last replication, and need no bootstrap.
    indices, lane_of = np.unique(samples.indices, return_inverse=True)
    streams = np.array([stream(int(index), "null", samples.key.tobytes()) for index in indices])
    worlds = Worlds(recipe.family, np.asarray(params)[: len(indices)], samples.n, streams)
    items = range(len(indices) * test.replicates)
    route = choose_route(samples.route.work._replace(samples=len(items), recipe=replicates.recipe))
    lanes = samples.run.lanes(route)
    null = lanes.collect(items, worlds.block(route, lanes, replicates))
    pvalues = p_values(observed[: len(indices)], null.reshape(len(indices), -1))[lane_of]
    return np.column_stack([pvalues < test.level, pvalues]), status


def _run_test_on_rows(test: GofTest, samples: Samples) -> Outcome:
    """As `gof` would, where the replicates copy each sample's ties, or are not refitted."""
    _, first, lane_of = np.unique(samples.indices, return_index=True, return_inverse=True)
    keeps_gaps = samples.has_gaps and METHODS[test.estimator.method].is_by_pairs
    values, flags, counts = jax.tree.map(
        lambda array: np.asarray(array)[first], samples.rows_for(keeps_gaps)
    )
    data = Data(
        values,
        np.full(len(first), samples.n) if counts is None else counts,
        batch_shape=(len(first),),
        censored=flags,
        uniform=test.estimator.margins == "uniform",
        has_gaps=keeps_gaps,
    )
    run = replace(samples.run, seed=int(samples.key[0]), device=samples.lanes.devices[0])
    fitted = Fitted.of(data, test.estimator, run)
    pvalues = run_test(fitted, test).pvalues
    return np.column_stack([pvalues < test.level, pvalues])[lane_of], fitted.status[lane_of]


def _call(function: Callable[[Array], Any], rows: Array) -> tuple[Any, Any]:
    result = function(rows)
    if isinstance(result, Estimate):
        return result.copula, result.status
    return result, jnp.asarray(Status.CONVERGED, jnp.int32)


def _call_flat(own: OwnFunction, rows: Array) -> Outcome:
    result, status = _call(own.function, rows)
    if isinstance(result, Copula):
        inner = result.params[_reported(_own_estimator(result))]
        result = [
            inner,
            *(
                _mean_over_pairs(getattr(result, name))
                for name in _measures(_own_estimator(result))
            ),
        ]
    values = jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(result)])
    return values, status


def _mean_over_pairs(measure: Array) -> Array:
    return measure[np.triu_indices(len(measure), 1)].mean() if measure.ndim else measure


def _quantities(entry: OwnFunction, own: Estimator) -> tuple[list[str], Estimator]:
    """The names of what a function returns, and the model that its parameters belong to."""
    function, result = entry.function, entry.result
    if isinstance(result, Copula):
        model = _own_estimator(result)
        return [*_free_names(model), *_measures(model)], model
    sizes = [leaf.size for leaf in jax.tree.leaves(result)]
    if isinstance(result, Mapping) and sizes and sizes == [1] * len(result):
        paths = jax.tree.leaves_with_path(result)
        return [str(path[0].key) for path, _ in paths], own
    if not isinstance(result, Mapping) and 0 < sum(sizes) == len(_free_names(own)):
        return _free_names(own), own
    raise InputError(
        f"{label_of(function)} must return a copula, a dict of scalars such as {{'tau': ...}}, "
        f"or the {len(_free_names(own))} free parameter(s) of {own.model_name}."
    )


def _free_names(estimator: Estimator) -> list[str]:
    """A parameter that has the name of a measure is told apart from it."""
    return [
        f"parameter {x}" if x in MEASURES else x
        for x in estimator.parameter_names[_reported(estimator)]
    ]


def _reported(estimator: Estimator) -> slice:
    """Of the parameters. A curve's end points are fixed, and a frailty's atoms have no identity."""
    if estimator.degree:
        return slice(1, -1)
    return slice(0) if family_of(estimator).traits.is_curve else slice(None)


def _measures(estimator: Estimator) -> tuple[str, ...]:
    """Tail coefficients are those of pairs."""
    return MEASURES if family_of(estimator).traits.has_pairs else MEASURES[:1]


def true_measures(copula: Copula) -> Floats:
    """Tau and both tails. A full block shares its program with the estimates' own."""
    lanes = Lanes.for_draws(1, Run().one_device, 1)
    family, rotation = Family.of(copula)
    # Measures by integration or by sampling cost more than another program does.
    is_slow = family.traits.is_costly or family.traits.generation is None
    params = np.tile(copula.params, (1 if is_slow else lanes.width, 1))
    values = np.asarray(measure(lanes, Formulas(family), rotation, params))[0]
    if np.isnan(values[0]):
        raise InputError(f"{copula!r} is not a valid copula; check its parameters.")
    return values
