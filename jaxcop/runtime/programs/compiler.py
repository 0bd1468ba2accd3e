"""Compile a function once for each shape of its arguments, or load it from the store."""

import functools
import pickle
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcop.numerics.elementary import left_to_xla
from jaxcop.runtime.devices import is_out_of_memory
from jaxcop.runtime.programs import store
from jaxcop.runtime.programs.fingerprint import fingerprint
from jaxcop.runtime.programs.hazards import confuses_vector_library
from jaxcop.runtime.progress import activity
from jaxcop.runtime.threads import interruptibly, stop_if_abandoned

Workload = Literal[
    "counting",
    "fused formulas",
    "algebra",
    "small matrices",
    "formulas",
    "tiles",
    "long tiles",
    "few values",
]

# XLA's settings for a CPU, chosen by measurement. They change no result beyond rounding.
_WIDE = {"xla_cpu_prefer_vector_width": 512}
# The older code generator compiles in half the time, but is slow at loops of comparisons.
_OLDER_GENERATOR = _WIDE | {"xla_cpu_use_fusion_emitters": False}
_VECTOR_LIBRARY = {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_ELTWISE,LIBRARY_FUSION_TYPE_REDUCE"
}
# On short arrays, a call into the vector library costs more than it saves.
_SHORT = _OLDER_GENERATOR | {"xla_cpu_experimental_ynn_fusion_type": ""}
_LIGHT = {"xla_backend_optimization_level": 1, "xla_cpu_parallel_codegen_split_count": 1}
_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
CPU_OPTIONS: dict[Workload, dict[str, Any]] = {
    "counting": _WIDE,
    "fused formulas": _WIDE,  # draws and statistics, which repay the longer compiling
    "algebra": _OLDER_GENERATOR,
    "small matrices": _SHORT,
    "formulas": _OLDER_GENERATOR | _VECTOR_LIBRARY,
    "tiles": _SHORT | _LIGHT,
    "long tiles": _OLDER_GENERATOR | _VECTOR_LIBRARY | _LIGHT,
    "few values": _SHORT | _LIGHT | {"xla_backend_optimization_level": 0},
}
# The others get fast logarithms from the vector library, or must above all compile soon.
_GAINS_FROM_RATIONAL_FUNCTIONS = "algebra", "small matrices", "fused formulas"

_Signature = tuple[Any, ...]
_one_slot_each = threading.Lock()
_unknown: set[str] = set()  # options that the installed XLA has refused


class TooLargeError(Exception):
    def __init__(self, memory: int) -> None:
        self.memory = memory  # bytes on each device


class Program(NamedTuple):
    """function(*static, *arguments), compiled. Several devices split the arguments' first axis."""

    function: Callable[..., Any]
    static: tuple[Any, ...]
    devices: tuple[Any, ...]
    workload: Workload
    # Whether XLA may share one loop between cores, which only costs time if all are busy.
    shares_cores: bool = False
    most_memory: int | None = None  # a program that needs more raises `TooLargeError`
    in_float32: bool = False

    def __call__(self, *arguments: Any) -> Any:
        stop_if_abandoned()
        leaves, structure = jax.tree.flatten(arguments)
        signature = structure, *[(leaf.shape, leaf.dtype) for leaf in leaves]
        with _one_slot_each:
            slot = _slot(self, signature)
        if slot.executable is not None:
            return slot.executable(*arguments)
        if slot.excessive_memory:
            raise TooLargeError(slot.excessive_memory)
        return interruptibly(lambda: _first_call(self, signature, slot, arguments))


class _Slot:
    def __init__(self) -> None:
        self.executable: jax.stages.Compiled | None = None
        self.excessive_memory = 0
        self.lock = threading.Lock()


# Bounded, since each program holds memory mappings, of which a process has a limited number.
@functools.lru_cache(maxsize=768)
def _slot(program: Program, signature: _Signature) -> _Slot:
    return _Slot()


def forget_programs() -> None:
    """Release the programs that this process holds. Those in the store stay there."""
    _slot.cache_clear()


def _first_call(program: Program, signature: _Signature, slot: _Slot, arguments: tuple) -> Any:
    def adopt(executable: jax.stages.Compiled) -> Any:
        """Keep an executable only if it fits, and once it has been seen to run."""
        if program.most_memory and (memory := memory_of(executable)) > program.most_memory:
            slot.excessive_memory = memory
            raise TooLargeError(memory)
        result = jax.block_until_ready(executable(*arguments))
        slot.executable = executable
        return result

    with slot.lock:
        if slot.executable is not None:
            return slot.executable(*arguments)
        if slot.excessive_memory:
            raise TooLargeError(slot.excessive_memory)
        options = _options(program)
        key = fingerprint(program, options, str(signature)) if store.is_on() else None
        if key is not None and (content := store.read(key)) is not None:
            try:
                return adopt(_unpack(content, program.devices))
            except Exception as error:
                # An entry that fails in any other way is compiled again, and replaced.
                if isinstance(error, TooLargeError) or is_out_of_memory(error):
                    raise
        with activity("Compiling"):
            executable = _compile_with_known(program, options, arguments, key)
        if key is not None:
            # Some back ends cannot serialise a program; it then serves this process alone.
            with suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
                store.write(key, pickle.dumps(serialize_executable.serialize(executable)))
        try:
            return adopt(executable)
        except jax.errors.JaxRuntimeError as error:
            if not options or is_out_of_memory(error):
                raise
            # XLA's vector library refuses some programs only when they run.
            return adopt(_compile(program, {}, arguments, key))


def memory_of(executable: jax.stages.Compiled) -> int:
    """The bytes that a call allocates on each device: its scratch space and its results."""
    stats: Any = executable.memory_analysis()
    return 0 if stats is None else stats.temp_size_in_bytes + stats.output_size_in_bytes


def _compile_with_known(
    program: Program, options: dict[str, Any], arguments: tuple, key: str | None
) -> jax.stages.Compiled:
    """Another version of XLA may lack an option, or fail under one."""
    options = {name: value for name, value in options.items() if name not in _unknown}
    try:
        return _compile(program, options, arguments, key)
    except jax.errors.JaxRuntimeError:
        if not options:
            raise
        known = {name: value for name, value in options.items() if _is_known(name, value)}
        return _compile(program, known if known != options else {}, arguments, key)


def _options(program: Program) -> dict[str, Any]:
    if program.devices[0].platform != "cpu":
        return {}
    return CPU_OPTIONS[program.workload] | ({} if program.shares_cores else _ONE_CORE)


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    on_cpu = _on_one_device(jax.local_devices(backend="cpu")[0])
    try:
        jax.jit(jnp.negative, in_shardings=on_cpu).lower(np.zeros(1)).compile({name: value})
    except jax.errors.JaxRuntimeError:
        _unknown.add(name)
    return name not in _unknown


def _compile(
    program: Program, options: dict[str, Any], arguments: tuple, key: str | None
) -> jax.stages.Compiled:
    def function(*values: Any) -> Any:
        return program.function(*program.static, *values)

    if key is not None:
        # An executable that came from JAX's own cache is broken once it is serialised again.
        # The name is part of that cache's key, so a new name makes JAX compile afresh.
        function.__name__ = f"jaxcop_{secrets.token_hex(8)}"
    sharding: jax.sharding.Sharding = _on_one_device(program.devices[0])
    mapped: Callable[..., Any] = function
    if len(program.devices) > 1:
        # Each device runs its own loops to their end, with no traffic between devices.
        spec, mesh = PartitionSpec("lanes"), Mesh(np.array(program.devices), ("lanes",))
        mapped = jax.shard_map(function, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
        sharding = NamedSharding(mesh, spec)
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), arguments)
    with (
        left_to_xla(program.workload not in _GAINS_FROM_RATIONAL_FUNCTIONS),
        jax.enable_x64(not program.in_float32),
    ):
        lowered = jax.jit(mapped, in_shardings=sharding, out_shardings=sharding).lower(*shapes)
    stop_if_abandoned()
    compiled = lowered.compile(options)
    if options.items() >= _VECTOR_LIBRARY.items() and confuses_vector_library(
        compiled.as_text() or ""
    ):
        plain = options | dict.fromkeys(_VECTOR_LIBRARY, "")
        return _compile(program._replace(workload="algebra"), plain, arguments, key)
    return compiled


def _on_one_device(device: Any) -> jax.sharding.Sharding:
    """Newer versions of JAX have replaced the class by a function."""
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return (make or jax.sharding.SingleDeviceSharding)(device)


def _unpack(content: bytes, devices: tuple[Any, ...]) -> jax.stages.Compiled:
    if b"lapack_" in content:
        _connect_lapack()
    code, in_tree, out_tree = pickle.loads(content)
    return serialize_executable.deserialize_and_load(
        code, in_tree, out_tree, devices[0].client, devices
    )


@functools.cache
def _connect_lapack() -> None:
    """JAX looks up LAPACK's routines when it first lowers a call to one. Loading skips that."""
    jax.jit(jnp.linalg.eigh).trace(np.eye(2)).lower(lowering_platforms=("cpu",))
