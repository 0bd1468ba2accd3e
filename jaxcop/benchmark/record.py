"""What a benchmark leaves behind: its rows with the machine's description, and a plot."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from jaxcop.runtime.cores import core_count

_LIBRARIES = {"jaxcop", "jax", "jaxlib", "numpy", "scipy", "pyvinecopulib", "openturns"}


def record_of(rows: list[dict[str, Any]]) -> dict[str, Any]:
    return {"format": "jaxcop-benchmark", "version": 1, "machine": machine(), "rows": rows}


def machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return {
        "processor": models[0] if models else platform.processor(),
        "cores": core_count(),
        "devices": [f"{device.platform}: {device.device_kind}" for device in jax.local_devices()],
        "python": platform.python_version(),
        "versions": {d.name: d.version for d in metadata.distributions() if d.name in _LIBRARIES},
    }


def plot_of(table: Any) -> bytes:
    """A PNG with a panel for each work and sample size, and a colour for each device."""
    from jaxcop.viz.style import COLOURS, label, panels, png

    figure, axes = panels(table.n.nunique(), table.work.nunique())
    colours = {name: COLOURS[k % len(COLOURS)] for k, name in enumerate(table.device.unique())}
    cases = ((n, work) for n in table.n.unique() for work in table.work.unique())
    for ax, (n, work) in zip(axes, cases, strict=True):
        panel = table[(table.n == n) & (table.work == work)]
        for (device, precision), line in panel.groupby(["device", "precision"], sort=False):
            style, name = "o-" if precision == "float64" else "s--", f"{device}, {precision}"
            ax.loglog(line.batch, line.fits_per_second, style, color=colours[device], label=name)
        label(ax, f"{work}, n = {n:,}", "batch size", "fits per second", legend=len(panel) > 0)
    return png(figure)
