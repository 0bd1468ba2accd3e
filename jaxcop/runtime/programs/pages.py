"""Run many items through a program of a fixed size, so that no count needs another."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxcop.runtime.programs.compiler import Program
from jaxcop.runtime.threads import on_threads

# Fewer pages are done before threads would have started.
_LEAST_PAGES_FOR_THREADS = 12


def in_pages(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    device: Any,
    size: int,
    *arrays: Any,
    is_slow: bool = False,
) -> Any:
    """function(*static, *arrays), where the arrays and the results have the items' axis first.

    size: the items in one call. The last call is filled up with copies of its last item.
    """
    program, count = Program(function, static, (device,), "algebra"), len(arrays[0])

    def page(first: int) -> Any:
        is_whole = first + size <= count
        chosen = (
            slice(first, first + size)
            if is_whole
            else np.arange(first, first + size).clip(max=count - 1)
        )
        return jax.tree.map(np.asarray, program(*(array[chosen] for array in arrays)))

    firsts = range(0, count, size)
    is_long = len(firsts) >= (2 if is_slow else _LEAST_PAGES_FOR_THREADS)
    pages = on_threads(page, firsts) if is_long else map(page, firsts)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pages)
