"""Run chunks on a Dask cluster, which reruns those of a worker that is lost."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from jaxcop.errors import InputError
from jaxcop.runtime.threads import Result, Task, in_float64, in_order


def on_cluster(
    client: Any, function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[Result]:
    if not hasattr(client, "nthreads"):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
    import cloudpickle

    packed = cloudpickle.dumps(function)
    # Workers may still be queueing for their machines, so leave room for those yet to come.
    window = max(256, 8 * sum(client.nthreads().values()))
    return in_order(lambda task: client.submit(_run, packed, task, pure=False), tasks, window)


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


def _run(packed: bytes, task: Any) -> Any:
    return in_float64(_unpack(packed), task)


@lru_cache(maxsize=8)
def _unpack(packed: bytes) -> Any:
    """Cached, since each new copy of a user's function would be compiled again."""
    import cloudpickle

    return cloudpickle.loads(packed)
