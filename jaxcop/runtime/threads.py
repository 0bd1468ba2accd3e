"""Work on threads that an interrupt can leave behind, and that then stops by itself.

Python handles Ctrl-C only on the main thread, and only between two of its own instructions. So
whatever may stay in XLA for long runs on another thread, while the main one waits.
"""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from typing import TypeVar

from jaxcop.numerics.precision import float64_scope
from jaxcop.runtime.cores import core_count

Task = TypeVar("Task")
Result = TypeVar("Result")

# Threads beyond one for each core. They keep a core busy while another thread is waiting.
_SPARE_THREADS = 2
# On Windows, Ctrl-C cannot end a wait for a lock. So a wait is made of short ones.
_WAIT_SECONDS = 0.1
# One event for each enclosing `on_threads`, which sets it when nobody waits for its results.
_abandoned = contextvars.ContextVar[tuple[threading.Event, ...]]("abandoned", default=())


def stop_if_abandoned() -> None:
    """Long work calls this between its steps."""
    for event in _abandoned.get():
        if event.is_set():
            raise CancelledError


def in_float64(function: Callable[[Task], Result], task: Task) -> Result:
    """A thread or a worker does not inherit its caller's precision."""
    with float64_scope():
        return function(task)


def awaited(future: Future[Result]) -> Result:
    while not future.done():
        wait([future], _WAIT_SECONDS)
    return future.result()


def in_order(
    submit: Callable[[Task], Future[Result]],
    tasks: Iterable[Task],
    window: int,
    result_of: Callable[[Future[Result]], Result] = awaited,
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

    waiting: deque[tuple[Future[Result], Task]] = deque()
    free_places, lock = threads or core_count() + _SPARE_THREADS, threading.Lock()

    def run(future: Future[Result], task: Task) -> None:
        if future.set_running_or_notify_cancel():
            try:
                stop_if_abandoned()
                future.set_result(in_float64(function, task))
            except BaseException as error:
                future.set_exception(error)

    def serve() -> None:
        """A thread ends when no task is waiting, so that an idle one never holds up an exit."""
        nonlocal free_places
        _abandoned.set(events)
        while True:
            with lock:
                if not waiting:
                    free_places += 1
                    return
                job = waiting.popleft()
            run(*job)

    # `ThreadPoolExecutor` would refuse all work once the main thread has ended.
    def submit(task: Task) -> Future[Result]:
        nonlocal free_places
        future: Future[Result] = Future()
        with lock:
            waiting.append((future, task))
            if not free_places:
                return future
            free_places -= 1
        try:
            threading.Thread(target=serve, name="jaxcop").start()
        except RuntimeError:  # some versions of Python then refuse new threads too
            contextvars.copy_context().run(serve)
        return future

    try:
        yield from in_order(submit, tasks, 16 * core_count())
    finally:
        events[-1].set()


def interruptibly(work: Callable[[], Result]) -> Result:
    """work(), in float64, in such a way that Ctrl-C need not wait for it."""
    if threading.current_thread() is not threading.main_thread():
        return in_float64(lambda _: work(), None)
    (result,) = on_threads(lambda _: work(), [None])
    return result
