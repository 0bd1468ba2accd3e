"""Random numbers that depend on a seed, a label and an index, and on nothing else."""

import hashlib
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcop.errors import check_count
from jaxcop.limits import MAX_SEED
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.precision import is_float64

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def check_seed(seed: int) -> int:
    return check_count("seed", seed, 0, MAX_SEED)


def stream(seed: int, *labels: str | bytes) -> NDArray[np.uint32]:
    """The raw key of the stream with these labels."""
    digest = hashlib.blake2b(str(check_seed(seed)).encode(), digest_size=8)
    for label in labels:
        digest.update(b"\0" + (label.encode() if isinstance(label, str) else label))
    return np.frombuffer(digest.digest(), dtype="<u4")


def key_of(raw_key: Numbers, index: Numbers | np.uint32) -> Array:
    """The key of one item of a stream. Any two different Threefry keys are independent."""
    offset = jnp.stack([jnp.zeros_like(index), index])
    return jax.random.wrap_key_data(offset + raw_key, impl="threefry2x32")


def uniforms_of(shape: tuple[int, ...], raw_key: Numbers, index: Numbers | np.uint32) -> Array:
    """Numbers in (0, 1), bit for bit those that `jax.random` draws from `key_of` in float64.

    Threefry's rounds are written out here because on a CPU JAX keeps them in a loop, which runs
    half as fast and takes five times as long to compile. In float32 they are the same, rounded.
    """
    first, second = raw_key[0], raw_key[1] + index
    keys = first, second, first ^ second ^ np.uint32(0x1BD11BDA)
    high, low = first, second + jnp.arange(math.prod(shape), dtype=jnp.uint32)
    for group in range(1, 6):
        for turn in _ROTATIONS[1 - group % 2]:
            high = high + low
            low = ((low << turn) | (low >> (32 - turn))) ^ high
        high, low = high + keys[group % 3], low + keys[(group + 1) % 3] + np.uint32(group)
    if not is_float64():
        # Signed halves convert in vector registers, and unsigned words do not.
        halves = (high >> 16, high & 0xFFFF, low >> 16)
        top, middle, bottom = (x.astype(jnp.int32).astype(float) for x in halves)
        total = ((bottom + 0.5) * 2.0**-16 + middle) * 2.0**-16 + top
        return jnp.minimum(total * 2.0**-16, 1 - 2.0**-24).reshape(shape)
    mantissa = (high.astype(jnp.uint64) << 20) | (low >> 12).astype(jnp.uint64)
    from_one = jax.lax.bitcast_convert_type(mantissa | np.uint64(0x3FF << 52), jnp.float64)
    return (from_one - (1 - 2.0**-53)).reshape(shape)
