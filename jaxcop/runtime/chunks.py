"""Cut a run of items into chunks, and work through them on all cores."""

from collections.abc import Callable
from functools import partial
from typing import Any

from jaxcop.errors import check_count
from jaxcop.limits import MAX_REPLICATIONS
from jaxcop.runtime.lanes import Indices, Lanes, concatenate
from jaxcop.runtime.progress import progress_bar
from jaxcop.runtime.threads import in_float64, interruptibly, on_threads

# With two, a thread always has one block running while it prepares the next.
_BLOCKS_IN_A_CHUNK = 2
# Work on this few rows ends soon, so it needs no thread of its own to be interruptible.
_FEW_ROWS = 20_000


def chunk_length(width: int, chunk_size: int | None) -> int:
    """`chunk_size`, rounded up to whole blocks of this width."""
    if chunk_size is None:
        return _BLOCKS_IN_A_CHUNK * width
    return -(-check_count("chunk_size", chunk_size, 1, MAX_REPLICATIONS) // width) * width


def over_items(
    lanes: Lanes,
    count: int,
    block: Callable[[Indices], Any],
    chunk_size: int | None = None,
    label: str | None = None,
) -> Any:
    """Run `block` over `count` items on all cores; a label asks for a progress bar."""
    length = chunk_length(lanes.width, chunk_size)
    work = partial(lanes.collect, block=block)
    if count <= length:
        if count * lanes.rows <= _FEW_ROWS:
            return in_float64(work, range(count))
        return interruptibly(partial(work, range(count)))
    chunks = (range(start, min(start + length, count)) for start in range(0, count, length))
    parts = []
    with progress_bar(label, count) as advance:
        for part in on_threads(work, chunks, lanes.threads):
            parts.append(part)
            advance(length)
    return concatenate(parts)
