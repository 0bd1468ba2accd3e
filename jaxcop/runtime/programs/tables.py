"""Tables that take a while to compute, kept in the store beside the programs."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcop.runtime.programs import store
from jaxcop.runtime.programs.fingerprint import fingerprint


def stored_arrays(compute: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """compute(*arguments), which gives named arrays. Nothing of the user's is ever stored."""
    key = fingerprint(compute, arguments) if store.is_on() else None
    if key is not None and (content := store.read(key)) is not None:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return dict(archive)
    arrays = compute(*arguments)
    if key is not None:
        packed = io.BytesIO()
        np.savez(packed, **arrays)
        store.write(key, packed.getvalue())
    return arrays
