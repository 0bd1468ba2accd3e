"""Run many items through a program of a fixed size, so that no count needs another."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxcop.runtime.cores import core_count
from jaxcop.runtime.programs.compiler import Program
from jaxcop.runtime.threads import on_threads

# From so many quick pages on, calls cost more than a second program of larger pages does.
_MANY_PAGES, _GROWTH = 12, 4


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
    is_slow: whether a page takes some milliseconds or more.
    """
    program, count = Program(function, static, (device,), "algebra"), len(arrays[0])
    is_long = count > size * (1 if is_slow else _MANY_PAGES)
    size *= _GROWTH if is_long and not is_slow else 1

    def page(first: int) -> Any:
        places = (
            slice(first, first + size)
            if first + size <= count
            else np.arange(first, first + size).clip(max=count - 1)
        )
        return jax.tree.map(np.asarray, program(*(array[places] for array in arrays)))

    def run(firsts: Any) -> list[Any]:
        return list(map(page, firsts))

    # A thread takes longer to start than a page does to run, so each core gets one run of them.
    firsts = np.arange(0, count, size)
    runs = on_threads(run, np.array_split(firsts, core_count())) if is_long else [run(firsts)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *itertools.chain(*runs))
