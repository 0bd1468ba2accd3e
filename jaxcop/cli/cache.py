"""`jaxcop cache`."""

from typing import Annotated

import typer

from jaxcop.cli import options
from jaxcop.cli.output import say, say_json
from jaxcop.runtime.programs import store


def cache(
    clear: Annotated[bool, typer.Option("--clear", help="Delete every entry.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show the cache of compiled programs, or clear it."""
    removed = store.clear() if clear else []
    entries = store.entries()
    size = sum(entry.size for entry in entries)
    problem = store.why_unusable() if store.is_on() else "JAXCOP_CACHE turns the compile cache off."
    if as_json:
        facts = {"folder": str(store.folder()), "entries": len(entries), "bytes": size}
        say_json(facts | {"limit": store.MAX_BYTES, "removed": len(removed), "on": not problem})
        return
    if clear:
        say(f"Removed {len(removed):,} entries.")
    say(f"{store.folder()}")
    say(f"{len(entries):,} entries, {size / 1e6:.1f} MB of at most {store.MAX_BYTES / 1e6:.0f} MB")
    if problem:
        say(problem)
