"""Run chunks on a Dask cluster, which reruns those of a worker that is lost."""

import errno
import importlib
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from jaxcop.errors import InputError
from jaxcop.runtime.devices import Capacity, Device
from jaxcop.runtime.progress import cleared
from jaxcop.runtime.threads import Result, Task, in_float64, in_order

# How long a result is waited for before checking that any worker is left.
_PATIENCE_SECONDS = 20


def check_workers(client: Any, device: Device) -> set[Capacity]:
    """Refuse workers that cannot do the work, and find out what blocks the others take."""
    if not hasattr(client, "nthreads"):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")

    # Defined in here so that it travels whole, and runs on a worker that lacks jaxcop.
    def capacity_or_fault(version: str, device: Any) -> Any:
        try:
            import jaxcop
        except ImportError:
            return "has no jaxcop"
        if jaxcop.__version__ != version:
            return f"has jaxcop {jaxcop.__version__}, and this is {version}"
        try:
            devices = importlib.import_module("jaxcop.runtime.devices")
            return devices.Capacity.of(devices.find_devices(device))
        except ImportError as error:
            return f"has another build of jaxcop, or a broken one ({error})"
        except jaxcop.InputError:
            return f"has no device {device!r}"

    with _while_connected(client):
        _wait_for_a_worker(client)
        answers = client.run(capacity_or_fault, _version(), device)
    if named := [f"{worker} {a}" for worker, a in sorted(answers.items()) if isinstance(a, str)]:
        raise InputError(f"Some workers cannot run this study: {'; '.join(named)}.")
    return set(answers.values())


def on_cluster(
    client: Any, function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[Result]:
    import cloudpickle
    from distributed import KilledWorker

    def result_of(future: Any) -> Result:
        while True:
            try:
                return future.result(timeout=_PATIENCE_SECONDS)
            except TimeoutError:
                if future.status == "error":
                    raise
                _wait_for_a_worker(client)

    submit = partial(client.submit, _run, _version(), cloudpickle.dumps(function), pure=False)
    try:
        with _while_connected(client):
            # Workers may still be queueing for their machines, so leave room for those to come.
            window = max(256, 8 * sum(client.nthreads().values()))
            yield from in_order(submit, tasks, window, result_of)
    except KilledWorker as error:
        raise OSError(
            errno.ECHILD,
            f"A chunk of work ended every worker that ran it, last {error.last_worker.address}. "
            "They probably ran out of memory: give them more, or fewer threads. Work that a "
            "checkpoint holds is kept.",
        ) from None


@contextmanager
def _while_connected(client: Any) -> Iterator[None]:
    """Dask reports a lost scheduler by one of many errors, according to what it was doing."""
    from distributed.comm import CommClosedError

    try:
        yield
    except Exception as error:
        is_lost = client.status != "running" or isinstance(error, CommClosedError)
        if not (is_lost or getattr(error, "reason", "") == "scheduler-connection-lost"):
            raise
        raise OSError(
            errno.ECONNRESET,
            "The connection to the Dask scheduler was lost. Work that a checkpoint holds is "
            "kept: connect again, and run the study again to resume it.",
        ) from error


def _wait_for_a_worker(client: Any) -> None:
    if not client.nthreads():
        with cleared():
            print("The cluster has no workers. Waiting for one.", file=sys.stderr, flush=True)
        client.wait_for_workers(1)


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
