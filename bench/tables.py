"""The two tables of ratios to pyvinecopulib: python bench/tables.py [core] [batches] [picture]

`core` times each member inside a caller's own `jit`, with traced parameters. `batches` times
`fit`, ranks included. The environment may narrow or move them: FAMILIES="joe bb1", SIZES="45 500",
POINTS=50000, and TAU=0.2.
"""

import json
import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("JAXCOP_CACHE", "0")  # so that compiling is timed

import numpy as np
import peers
from harness import RESULTS, race, run_parts

Rows = list[dict[str, Any]]
CORE = ["Clayton", "Gumbel", "Frank", "Joe", "BB1", "BB6", "BB7", "BB8", "Gaussian", "Student"]
FITTED = ["Clayton", "Gumbel", "Frank", "Joe", "BB1", "Gaussian"]
# Each member, and the peer's name for it.
MEMBERS = {
    "pdf": "pdf",
    "cdf": "cdf",
    "conditional_cdf": "hfunc1",
    "conditional_quantile": "hinv1",
    "sample": "sample",
}
# Of the families with two parameters, the last one. The first is then set by tau.
LAST_PARAMETER = {"BB1": 1.15, "BB6": 1.15, "BB7": 0.35, "BB8": 0.85, "Student": 4.0}
TAU, POINTS = float(os.environ.get("TAU", 0.5)), int(os.environ.get("POINTS", 200_000))
SIZES = [int(n) for n in os.environ.get("SIZES", "30 60 150 300 1000").split()]
ROWS_IN_A_BATCH = 1_200_000


def chosen(families: list[str]) -> list[str]:
    wanted = os.environ.get("FAMILIES", "").lower().split()
    return [name for name in families if not wanted or name.lower() in wanted]


def member_of(name: str) -> Any:
    import jax
    from scipy import optimize

    import jaxcop

    family = getattr(jaxcop, name)
    if name not in LAST_PARAMETER:
        return family.from_tau(TAU)
    last, ends = LAST_PARAMETER[name], next(iter(family.parameters.values())).search_ends
    with jax.enable_x64(True):
        first = optimize.brentq(lambda x: family(x, last).tau - TAU, ends[0], min(ends[1], 50))
    return family(first, last)


def with_summary(rows: Rows) -> Rows:
    ratios = [row["ratio"] for row in rows]
    mean = {"family": "geometric mean", "ratio": np.exp(np.mean(np.log(ratios)))}
    return [*rows, mean, {"family": "least", "ratio": min(ratios)}]


def core() -> Rows:
    import jax

    jax.config.update("jax_enable_x64", True)

    def one(name: str, copula: Any, member: str) -> dict[str, Any]:
        def work(params: jax.Array, argument: jax.Array) -> jax.Array:
            method = getattr(type(copula)(*params), member)
            return method(argument, POINTS) if member == "sample" else method(argument)

        argument = jax.random.key(0) if member == "sample" else jax.numpy.asarray(points)
        program = partial(jax.jit(work), jax.numpy.asarray(copula.params), argument)
        peer = peers.vine_member(name.lower(), copula.params, MEMBERS[member], points)
        times, ours, theirs = race(lambda: np.asarray(program()), peer)
        theirs = np.concatenate(theirs)
        if member == "sample":
            ours, theirs = (np.corrcoef(rows.T)[0, 1] for rows in (ours, theirs))
        tolerance = 8 / POINTS**0.5 if member == "sample" else 1e-5
        assert np.median(abs(ours - theirs)) < tolerance, "the values disagree"
        return {"family": name, "column": member} | times

    points = np.random.default_rng(0).uniform(size=(POINTS, 2))
    copulas = {name: member_of(name) for name in chosen(CORE)}
    return with_summary([one(*case, member) for case in copulas.items() for member in MEMBERS])


def batches() -> Rows:
    import jaxcop

    def one(name: str, n: int) -> dict[str, Any]:
        count = ROWS_IN_A_BATCH // n // (4 if name in LAST_PARAMETER else 1)
        data = jaxcop.JointModel(member_of(name)).sample(count * n).reshape(count, n, 2)
        spread(peers.vine_logliks, data[:4], name.lower())
        times, ours, theirs = race(
            lambda: jaxcop.fit(data, name, "mpl").loglik,
            lambda: spread(peers.vine_logliks, data, name.lower()),
            rounds=3,
        )
        # The peer searches a narrower range, so now and then it stops short.
        assert np.mean(ours > theirs - 1e-5) > 0.99, "the peer finds better fits"
        return {"family": name, "column": n, "data sets": count} | times

    warnings.simplefilter("ignore", jaxcop.JaxcopWarning)
    with peers.all_cores() as spread:
        return with_summary([one(name, n) for name in chosen(FITTED) for n in SIZES])


def picture() -> Rows:
    """Draw the last results of both tables into docs/speed.png."""
    import pandas as pd
    from matplotlib.colors import LogNorm

    from jaxcop.viz.style import panels, png

    titles = {"core": "Inside your own jit, 200,000 points", "batches": "Batches of fits, by rows"}
    figure, axes = panels(1, 2, width=5.4, height=4.2)
    for ax, (part, title) in zip(axes, titles.items(), strict=True):
        *cells, mean, least = json.loads((RESULTS / f"{part}.json").read_text())["rows"]
        table = pd.DataFrame(cells).pivot_table("ratio", "family", "column", sort=False)
        ax.imshow(table, cmap="Blues", norm=LogNorm(1, 40), aspect="auto")
        for (row, column), ratio in np.ndenumerate(table):
            text, colour = f"{ratio:.{int(ratio < 9.95)}f}", "white" if ratio > 9 else "black"
            ax.text(column, row, text, ha="center", va="center", color=colour)
        ax.set_xticks(range(table.shape[1]), [str(c).replace("_", "\n") for c in table.columns])
        ax.set_yticks(range(len(table)), table.index)
        summary = f"geometric mean {mean['ratio']:.1f}, least {least['ratio']:.1f}"
        ax.set_title(f"{title}\n{summary}", fontsize=11)
    figure.suptitle("Times as fast as pyvinecopulib, on two cores")
    (path := Path(__file__).parent.parent / "docs" / "speed.png").write_bytes(png(figure, dpi=90))
    return [{"wrote": path.name}]


if __name__ == "__main__":
    run_parts({"core": core, "batches": batches, "picture": picture})
