"""A user's own function in a study: compiled by JAX, or run on the host."""

import hashlib
import inspect
import threading
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.errors import InputError, name_of
from jaxcop.estimation.estimator import Estimate, Estimator
from jaxcop.estimation.status import Status
from jaxcop.numerics.arrays import Floats, Numbers, is_known_array
from jaxcop.numerics.revisions import lowered_text, revision_of
from jaxcop.runtime.keys import key_of, stream
from jaxcop.runtime.threads import stop_if_abandoned
from jaxcop.studies.entry import Entry, Outcome
from jaxcop.studies.quantities import (
    ERROR_SUFFIX,
    named_values,
    reported_measures,
    reported_names,
    reported_parameters,
)
from jaxcop.studies.samples import Samples, map_users_code
from jaxcop.studies.truths import Truth, own_estimator

# Few packages can be called from two threads at once, and Python would not gain from it.
_host_turn = threading.Lock()


@dataclass(frozen=True)
class OnHost:
    function: Callable[..., Any]

    @property
    def __name__(self) -> str:
        return name_of(self.function)


def on_host(function: Callable[..., Any]) -> OnHost:
    """Let a study run plain Python, such as NumPy, SciPy or another package, on its samples.

    If the function raises, that replication counts as failed, and the result's `messages` keep the
    first message.

    function: It takes a sample as NumPy arrays, and returns what a JAX function in a study would. A
        second argument gets two integers, which `numpy.random.default_rng` takes as a seed.
    """
    if not callable(function):
        raise InputError(f"on_host takes a function of a sample, not {function!r}.")
    return OnHost(function)


@dataclass(frozen=True)
class FunctionEntry(Entry):
    """With a level, the function's "tau_se" is the standard error of its "tau"."""

    names: tuple[str, ...]  # of all that the function gives
    level: float | None

    def _outcome(self, found: Numbers, status: Numbers, message: str = "") -> Outcome:
        if self.names == self.quantities:
            return Outcome(found, status, message=message)
        assert self.level is not None
        columns = dict(zip(self.names, np.asarray(found).T, strict=True))
        values = np.column_stack([columns[name] for name in self.quantities])
        missing = np.full(len(values), np.nan)
        errors = np.column_stack([columns.get(x + ERROR_SUFFIX, missing) for x in self.quantities])
        reach = NormalDist().inv_cdf((1 + self.level) / 2) * errors
        return Outcome(
            values,
            np.asarray(status),
            np.dstack([errors, values - reach, values + reach]),
            message=message,
        )


def _shared_fields(
    label: str, names: tuple[str, ...], model: Estimator | None, truth: Truth, level: float | None
) -> tuple[str, tuple[str, ...], tuple[float, ...], tuple[str, ...], float | None]:
    errors = {name + ERROR_SUFFIX for name in names} if level else set()
    quantities = tuple(name for name in names if name not in errors)
    return label, quantities, truth.values_of(quantities, model), names, level


@dataclass(frozen=True)
class _Traced:
    """A JAX function, as it was when a study began. Equal ones share a compiled program."""

    function: Callable[..., Any] = field(compare=False)
    own: Estimator | None = field(compare=False)
    revision: str = ""
    uses_lapack: bool = False

    def result(self, sample: Any, key: Numbers) -> Any:
        keys = [key_of(key, np.uint32(0))] * _takes_a_key(self.function)
        return self.function(sample, *keys)

    def __call__(self, sample: Any, key: Numbers) -> tuple[Numbers, Numbers]:
        values, status, _ = _read(self.function, self.result(sample, key), self.own)
        return jnp.stack(list(values.values())), jnp.asarray(status, np.int32)


@dataclass(frozen=True)
class JaxEntry(FunctionEntry):
    traced: _Traced
    example: Any  # the shapes of a sample

    @staticmethod
    def of(
        function: Callable[..., Any], label: str, truth: Truth, n: int, level: float | None
    ) -> "JaxEntry":
        traced, seen = _Traced(function, truth.own), []
        example, key = _example(truth, n), np.zeros(2, np.uint32)

        def noting(sample: Any, key: Numbers) -> Any:
            values, status, model = _read(function, traced.result(sample, key), truth.own)
            seen.append((tuple(values), model))
            return values, status

        try:
            program = jax.jit(noting).lower(example, key)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"{name_of(function)} must be a pure JAX function of an (n, d) sample: "
                f"{str(error).splitlines()[0]} Give any other as jaxcop.on_host(function)."
            ) from error
        names, model = seen[0]
        revision = f"{revision_of(noting, examples=(example, key))} {names}"
        traced = _Traced(function, truth.own, revision, "lapack_" in program.as_text())
        return JaxEntry(*_shared_fields(label, names, model, truth, level), traced, example)

    def run(self, samples: Samples) -> Outcome:
        arrays = _as_given(samples), _keys(samples)
        return self._outcome(*map_users_code(samples.lanes, _Traced.__call__, self.traced, *arrays))

    def identity(self, n: int, dim: int) -> str:
        if _takes_a_key(self.traced.function):
            return lowered_text(self.traced.result, self.example, np.zeros(2, np.uint32))
        return lowered_text(self.traced.function, self.example)


@dataclass(frozen=True)
class HostEntry(FunctionEntry):
    function: Callable[..., Any]
    own: Estimator | None
    code: str
    is_slow = True

    @staticmethod
    def of(
        given: OnHost, label: str, truth: Truth, blocks: Iterable[Samples], level: float | None
    ) -> "HostEntry":
        """The first replication that succeeds shows what the function gives."""
        function, code = given.function, _digest_of_code(given.function)
        results = (result for block in blocks for result in _results(function, block))
        first = next((x for x in results if not isinstance(x, Exception)), {"tau": np.nan})
        values, _, model = _read(function, first, truth.own)
        fields = _shared_fields(label, tuple(values), model, truth, level)
        return HostEntry(*fields, function, truth.own, code)

    def run(self, samples: Samples) -> Outcome:
        first, lane_of = samples.distinct
        found = np.full((len(first), len(self.names)), np.nan)
        status, messages = np.full(len(first), Status.NOT_CONVERGED), []
        for k, result in enumerate(_results(self.function, samples)):
            if not isinstance(result, Exception):
                try:
                    values, own_status, _ = _read(self.function, result, self.own)
                    found[k], status[k] = [values[name] for name in self.names], own_status
                    continue
                except (InputError, KeyError):
                    result = InputError(
                        f"It did not give {', '.join(self.names)}, but {result!r:.200}"
                    )
            messages.append(f"{type(result).__name__}: {result}")
        return self._outcome(found[lane_of], status[lane_of], "".join(messages[:1]))

    def identity(self, n: int, dim: int) -> str:
        return f"on the host {self.code} {self.names}"


def _results(function: Callable[..., Any], samples: Samples) -> Iterator[Any]:
    """For each distinct lane: what the function returns, or the exception that it raises."""
    block, keys = jax.tree.map(np.asarray, _as_given(samples)), _keys(samples)
    takes_a_key = _takes_a_key(function)
    for lane in samples.distinct[0]:
        stop_if_abandoned()
        arguments = jax.tree.map(partial(np.take, indices=lane, axis=0), (block, keys))
        try:
            with _host_turn:
                result = function(*arguments[: 1 + takes_a_key])
        except Exception as error:
            result = error
        yield result


def _as_given(samples: Samples) -> Any:
    """A scenario's dict, or else the rows."""
    drawn, sampler = samples.drawn, samples.truth.sampler
    if sampler is None or not sampler.gives_dict:
        return drawn.data
    return {name: part for name, part in drawn._asdict().items() if part is not None}


def _example(truth: Truth, n: int) -> Any:
    if (sampler := truth.sampler) is None or not sampler.gives_dict:
        return np.zeros((n, truth.dim))
    shapes = sampler.shapes._asdict().items()
    return {
        name: np.zeros(shape, np.int8 if name == "censored" else float)
        for name, shape in shapes
        if shape
    }


def _keys(samples: Samples) -> Numbers:
    """A raw key for each lane, which all functions share."""
    first, second = stream(0, "functions", samples.key.tobytes())
    return np.column_stack(np.broadcast_arrays(first, second + samples.indices.astype(np.uint32)))


def _takes_a_key(function: Callable[..., Any]) -> bool:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return False
    positional = [x for x in parameters if x.kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD]
    return len(positional) > 1 and positional[1].default is inspect.Parameter.empty


def _read(
    function: Callable[..., Any], result: Any, own: Estimator | None
) -> tuple[dict[str, Any], Any, Estimator | None]:
    """The named numbers in a function's result, its status, and the model of any parameters."""
    status: Any = Status.CONVERGED
    if isinstance(result, Estimate):
        result, status = result.copula, result.status
    if isinstance(result, Copula) and np.ndim(result.params) == 1:
        own = own_estimator(jax.tree.map(lambda x: np.zeros(x.shape), result))
        values = dict(
            zip(reported_names(own), result.params[reported_parameters(own)], strict=True)
        )
        return (
            values | {x: _mean_over_pairs(getattr(result, x)) for x in reported_measures(own)},
            status,
            own,
        )
    try:
        if isinstance(result, Mapping):
            values = named_values(dict(sorted(result.items())))
        else:
            leaves = jax.tree.leaves(result)
            values = {
                f"value_{k}": x
                for k, x in enumerate(named_values(dict(enumerate(leaves))).values())
            }
            if own is not None and len(values) == len(names := reported_names(own)):
                values = dict(zip(names, values.values(), strict=True))
    except (TypeError, ValueError):
        values = {}
    if not values:
        raise InputError(
            f"{name_of(function)} must return a copula, a vector such as the true family's "
            "parameters, or a dict of numbers and vectors such as {'tau': ...}."
        )
    return values, status, own


def _mean_over_pairs(measure: Any) -> Floats:
    return measure[np.triu_indices(len(measure), 1)].mean() if np.ndim(measure) else measure


def _digest_of_code(function: Any) -> str:
    """Of its instructions, and of the plain values and its module's functions that it reads."""
    digest, seen, module = hashlib.sha256(), set(), getattr(function, "__module__", None)

    def add(value: Any) -> None:
        if isinstance(value, types.CodeType):
            digest.update(value.co_code)
            add((value.co_names, value.co_consts))
        elif isinstance(value, partial):
            add((value.func, value.args, value.keywords))
        elif isinstance(value, types.FunctionType) and value.__module__ in (module, "__main__"):
            if value not in seen:
                seen.add(value)
                used = inspect.getclosurevars(value)
                add(
                    (
                        value.__code__,
                        value.__defaults__,
                        value.__kwdefaults__,
                        used.nonlocals,
                        used.globals,
                    )
                )
        elif isinstance(value, tuple):
            for part in value:
                add(part)
        elif isinstance(value, dict) and value is not getattr(function, "__globals__", None):
            add(tuple(value.items()))
        elif is_known_array(value) and value.dtype.kind in "biuf":
            digest.update(np.asarray(value).tobytes())
        else:
            is_plain = isinstance(value, int | float | str | np.number | None)
            digest.update((repr(value) if is_plain else name_of(value)).encode())

    add(function)
    return digest.hexdigest()
