"""Work on threads that an interrupt can leave behind, and that then stops by itself.

Python handles Ctrl-C only on the main thread, and only between two of its own instructions. So
whatever may stay in XLA for long runs on another thread, while the main one waits.
"""

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

from jaxcop.numerics.precision import float64_scope

Task = TypeVar("Task")
Result = TypeVar("Result")

# Threads beyond one for each core. They keep a core busy while another thread is waiting.
_SPARE_THREADS = 2
# One event for each enclosing `on_threads`, which sets it when nobody waits for its results.
_abandoned = contextvars.ContextVar[tuple[threading.Event, ...]]("abandoned", default=())


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stop_if_abandoned() -> None:
    """Long work calls this between its steps."""
    for event in _abandoned.get():
        if event.is_set():
            raise CancelledError


def in_float64(function: Callable[[Task], Result], task: Task) -> Result:
    """A thread or a worker does not inherit its caller's precision."""
    with float64_scope():
        return function(task)


def in_order(
    submit: Callable[[Task], Future[Result]],
    tasks: Iterable[Task],
    window: int,
    result_of: Callable[[Future[Result]], Result] = Future.result,
) -> Iterator[Result]:
    """The results of futures, with at most `window` of them outstanding."""
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) >= window:
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


def on_threads(
    function: Callable[[Task], Result], tasks: Iterable[Task], threads: int | None = None
) -> Iterator[Result]:
    """XLA and NumPy release the interpreter lock, so by default threads keep every core busy."""
    events = (*_abandoned.get(), threading.Event())

    def run(task: Task) -> Result:
        _abandoned.set(events)
        stop_if_abandoned()
        return in_float64(function, task)

    pool = ThreadPoolExecutor(threads or core_count() + _SPARE_THREADS, thread_name_prefix="jaxcop")
    try:
        yield from in_order(lambda task: pool.submit(run, task), tasks, 16 * core_count())
    finally:
        events[-1].set()
        pool.shutdown(wait=False, cancel_futures=True)


def interruptibly(work: Callable[[], Result]) -> Result:
    """work(), in float64, in such a way that Ctrl-C need not wait for it."""
    if threading.current_thread() is not threading.main_thread():
        return in_float64(lambda _: work(), None)
    (result,) = on_threads(lambda _: work(), [None])
    return result
