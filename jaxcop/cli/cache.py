"""The command line's compile cache. Whoever can write to it can run code, so it is private."""

import os
from pathlib import Path

import jax
import platformdirs


def enable_cache() -> str | None:
    """Returns the reason, if the cache cannot be used safely."""
    folder = Path(os.environ.get("JAXCOP_CACHE_DIR") or platformdirs.user_cache_dir("jaxcop"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except OSError as error:
        return f"The compile cache is off: cannot make {folder} ({error.strerror})."
    if hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o022):
        return f"The compile cache is off, since others can write to {folder}. Run chmod 700 on it."
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return None
