"""Reference values, samples, and plain NumPy versions of what jaxcop computes."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special, stats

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
    return jaxcop.JointModel(copula).sample(int(np.prod(shape)), seed).reshape(*shape, -1)


def autoregressive(persistence, tau, *shape, seed=0):
    """Stationary Gaussian pairs in time, along the last of these axes."""
    noise = normal_pairs(tau, *shape[:-1], shape[-1] + 100, seed=seed)
    return signal.lfilter([1], [1, -persistence], noise, axis=-2)[..., 100:, :]


def followed_up(rows, is_shared=True, seed=0):
    """Uniform rows as survival times, about a third of them censored; and their flags."""
    times = -np.log1p(-rows)
    shape = (*rows.shape[:-1], 1) if is_shared else rows.shape
    limits = np.random.default_rng(seed).exponential(2, shape)
    return np.minimum(times, limits), times > limits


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


def equicorrelated(correlation, df, dim, u):
    """C and 1 - C on the diagonal, by quadrature over the common factor and the common scale."""
    factor = np.linspace(-30, 14, 1101)[:, None]
    log_scale = np.linspace(-30, 3, 1501) if df else np.zeros(1)
    weights = stats.chi.pdf(np.exp(log_scale) * df**0.5, df) * np.exp(log_scale) if df else 1
    weights = weights * stats.norm.pdf(factor)
    limit = (stats.t.ppf(u, df) if df else stats.norm.ppf(u)) * np.exp(log_scale)
    logs = dim * special.log_ndtr((limit - correlation**0.5 * factor) / (1 - correlation) ** 0.5)
    return [(weights * part).sum() / weights.sum() for part in (np.exp(logs), -np.expm1(logs))]
