"""Run chunks on a Dask cluster, which reruns those of a worker that is lost."""

import errno
import importlib
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from jaxcop.errors import InputError
from jaxcop.runtime.lanes import Device
from jaxcop.runtime.threads import Result, Task, in_float64, in_order


def on_cluster(
    client: Any, function: Callable[[Task], Result], tasks: Iterable[Task], device: Device
) -> Iterator[Result]:
    if not hasattr(client, "nthreads"):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
    import cloudpickle
    from distributed import KilledWorker

    # A study that its checkpoint already completes needs no worker.
    tasks = iter(tasks)
    if not (first := list(itertools.islice(tasks, 1))):
        return
    _check_workers(client, device)
    packed = cloudpickle.dumps(function)
    # Workers may still be queueing for their machines, so leave room for those yet to come.
    window = max(256, 8 * sum(client.nthreads().values()))
    submit = partial(client.submit, _run, _version(), packed, pure=False)
    try:
        yield from in_order(submit, itertools.chain(first, tasks), window)
    except KilledWorker as error:
        raise OSError(
            errno.ECHILD,
            f"A chunk of work ended every worker that ran it, last {error.last_worker.address}. "
            "They probably ran out of memory: give them more, or fewer threads. Work that a "
            "checkpoint holds is kept.",
        ) from None


def _check_workers(client: Any, device: Device) -> None:
    # Defined in here so that it travels whole, and runs on a worker that lacks jaxcop.
    def fault(version: str, device: Any) -> str | None:
        try:
            import jaxcop
        except ImportError:
            return "has no jaxcop"
        if jaxcop.__version__ != version:
            return f"has jaxcop {jaxcop.__version__}, and this is {version}"
        try:
            importlib.import_module("jaxcop.runtime.lanes").find_devices(device)
        except jaxcop.InputError:
            return f"has no device {device!r}"
        return None

    if not client.nthreads():
        print("The cluster has no workers yet. Waiting for one.", file=sys.stderr, flush=True)
        client.wait_for_workers(1)
    faults = client.run(fault, _version(), device)
    if named := [f"{worker} {text}" for worker, text in sorted(faults.items()) if text]:
        raise InputError(f"Some workers cannot run this study: {'; '.join(named)}.")


def _version() -> str:
    return sys.modules["jaxcop"].__version__


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask: install jaxcop with its dask extra.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


def _run(version: str, packed: bytes, task: Any) -> Any:
    if version != _version():
        raise InputError(f"A worker that joined late has jaxcop {_version()}, not {version}.")
    return in_float64(_unpack(packed), task)


@lru_cache(maxsize=8)
def _unpack(packed: bytes) -> Any:
    """Cached, since each new copy of a user's function would be compiled again."""
    import cloudpickle

    return cloudpickle.loads(packed)
