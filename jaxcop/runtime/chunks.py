"""Run chunks of work on all cores, in order, with only a few in memory at once."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxcop.errors import check_count
from jaxcop.limits import MAX_REPLICATIONS
from jaxcop.numerics.precision import float64_scope
from jaxcop.runtime.lanes import Lanes, concatenate

Task = TypeVar("Task")
Result = TypeVar("Result")

_BLOCKS_IN_A_CHUNK = 4
# These take over a core while another thread waits for the interpreter or for its results.
_SPARE_THREADS = 2
_bar_in_use = threading.Lock()


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def chunk_length(lanes: Lanes, chunk_size: int | None) -> int:
    """`chunk_size`, rounded up to whole blocks."""
    if chunk_size is None:
        return _BLOCKS_IN_A_CHUNK * lanes.width
    blocks = -(-check_count("chunk_size", chunk_size, 1, MAX_REPLICATIONS) // lanes.per_device)
    return blocks * lanes.per_device


def in_float64(function: Callable[[Task], Result], task: Task) -> Result:
    """A thread or a worker does not inherit its caller's precision."""
    with float64_scope():
        return function(task)


def in_order(submit: Callable[[Task], Any], tasks: Iterable[Task], window: int) -> Iterator[Any]:
    """The results of futures, with at most `window` of them outstanding."""
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def on_threads(function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """XLA releases the interpreter lock, so threads keep every core busy."""
    with ThreadPoolExecutor(core_count() + _SPARE_THREADS, thread_name_prefix="jaxcop") as pool:
        run = partial(in_float64, function)
        yield from in_order(lambda task: pool.submit(run, task), tasks, 8 * core_count())


def over_items(
    lanes: Lanes,
    count: int,
    block: Callable[[NDArray[np.int64]], Any],
    chunk_size: int | None = None,
    label: str | None = None,
) -> Any:
    """Run `block` over `count` items on all cores; a label asks for a progress bar."""
    length = chunk_length(lanes, chunk_size)
    chunks = [range(start, min(start + length, count)) for start in range(0, count, length)]
    work = partial(lanes.collect, block=block)
    if len(chunks) == 1:
        return in_float64(work, chunks[0])
    parts = []
    with progress_bar(label, count) as advance:
        for chunk, part in zip(chunks, on_threads(work, chunks), strict=True):
            parts.append(part)
            advance(len(chunk))
    return concatenate(parts)


@contextmanager
def progress_bar(label: str | None, total: int) -> Iterator[Callable[[int], None]]:
    """On standard error, on a terminal only, and only for the outermost piece of work."""
    if label is None or not (sys.stderr and sys.stderr.isatty()) or not _bar_in_use.acquire(False):
        yield lambda done: None
        return
    try:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            yield partial(bar.advance, bar.add_task(label, total=total))
    finally:
        _bar_in_use.release()
