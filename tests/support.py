"""Reference values, samples, and plain NumPy versions of what jaxcop computes."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcop

ROOT = Path(__file__).parent.parent


def reference(name, **options):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv", **options)


def build(family, values):
    return jaxcop.Bezier(values) if family == "Bezier" else getattr(jaxcop, family)(*values)


def shared_data(name):
    """Data that may not be shipped, where they lie beside the checkout."""
    path = ROOT.parent / "shared" / "data" / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"The {name} data may not be shipped, and are not at hand.")
    return pd.read_csv(path).select_dtypes("number")


def normal_pairs(tau, *shape, seed=0):
    """Gaussian pairs with this tau: data that no family here generated, and cheap to draw."""
    rho, z = (
        np.sin(np.pi * np.asarray(tau) / 2),
        np.random.default_rng(seed).normal(size=(2, *shape)),
    )
    return np.stack([z[0], rho * z[0] + np.sqrt(1 - rho**2) * z[1]], -1)


def draw(copula, *shape, seed=0):
    return jaxcop.JointModel(copula).sample(int(np.prod(shape)), seed).reshape(*shape, 2)


def pseudo(data):
    return stats.rankdata(data, axis=-2) / (data.shape[-2] + 1)


def dominated(data, compare=np.less):
    return compare(data[None], data[:, None]).all(axis=2)


def python(code, env=None):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=env, cwd=ROOT
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def python_process(*arguments, **options):
    """A running Python, killed when the block ends, so that a failed test leaves none behind."""
    with subprocess.Popen([sys.executable, *arguments], cwd=ROOT, **options) as process:
        try:
            yield process
        finally:
            process.kill()
