"""Random numbers that depend on a seed, a label and an index, and on nothing else."""

import hashlib

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcop.errors import check_count
from jaxcop.limits import MAX_SEED
from jaxcop.numerics.arrays import Numbers


def check_seed(seed: int) -> int:
    return check_count("seed", seed, 0, MAX_SEED)


def stream(seed: int, *labels: str | bytes) -> NDArray[np.uint32]:
    """The raw key of the stream with these labels."""
    digest = hashlib.blake2b(str(check_seed(seed)).encode(), digest_size=8)
    for label in labels:
        digest.update(b"\0" + (label.encode() if isinstance(label, str) else label))
    return np.frombuffer(digest.digest(), dtype="<u4")


def key_of(raw_key: Numbers, index: Numbers) -> Array:
    """The key of one item of a stream. Any two different Threefry keys are independent."""
    offset = jnp.stack([jnp.zeros_like(index), index])
    return jax.random.wrap_key_data(raw_key + offset, impl="threefry2x32")
