"""Fits against a dense grid of the same objective, written here in NumPy."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcop
from jaxcop import Status
from tests.support import dominated, normal_pairs, pseudo

pytestmark = pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning")

TAUS = np.array([-0.9, -0.5, -0.2, 0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
NODES = (1 - np.cos(np.linspace(0, np.pi, 401))) / 2


FRANK_GRID = np.sinh(np.linspace(0, 8, 1601))[:, None]


def samples(n):
    return normal_pairs(np.repeat(TAUS, 3 if n == 20 else 1)[:, None], 30 if n == 20 else 10, n)


def dense_grid(family):
    count = 500 if len(family.parameters) == 1 else 40
    axes = [
        allowed.grid(count, reach=2000 if count == 500 else 100)
        for allowed in family.parameters.values()
    ]
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes))


def objectives(family, method, data, params):
    """The method's objective at each row of `params`."""
    copulas, n = family._unchecked(params[:, None]), len(data)
    levels = dominated(data).sum(axis=1)
    with jax.enable_x64(True):
        if method == "mpl":
            return -np.mean(np.asarray(copulas.logpdf(pseudo(data))), axis=1)
        if method == "cvm-copula":
            target = dominated(data, np.less_equal).mean(axis=1)
            return np.mean((target - np.asarray(copulas.cdf(pseudo(data)))) ** 2, axis=1)
        if method == "cvm":
            target = (levels <= levels[:, None]).mean(axis=1)
            return np.mean(
                (target - np.asarray(copulas.kendall_cdf(levels / (n - 1)))) ** 2, axis=1
            )
        k = np.arange(1, 31)
        target = stats.binom.pmf(k, 30, NODES[:, None]) @ (
            levels * 30 <= k[:, None] * (n - 1)
        ).mean(axis=1)
        return integrate.simpson((target - np.asarray(copulas.kendall_cdf(NODES))) ** 2, x=NODES)


def check(name, method, n):
    family, batch = getattr(jaxcop, name), samples(n)
    fits, grid = jaxcop.fit(batch, name, method), dense_grid(family)
    for data, params, objective, status in zip(
        batch, fits.params, fits.objective, fits.status, strict=True
    ):
        if status == Status.UNBOUNDED:
            assert name == "Clayton"
            assert np.sqrt(pseudo(data)).sum(axis=1).min() > 1
            continue
        mine, *others = objectives(family, method, data, np.vstack([params, grid]))
        if status == Status.DIVERGED:
            # The grid must agree that the best fit lies out at its far end.
            is_far = np.abs(grid).max(axis=1) > 50
            # BB8 nears its limit, Frank's family, along a ridge between the grid's points.
            limit = objectives(jaxcop.Frank, method, data, FRANK_GRID) if name == "BB8" else []
            best_far = np.nanmin([*np.array(others)[is_far], *limit])
            assert best_far <= np.nanmin(others) + 1e-4 * abs(best_far)
            continue
        assert status <= Status.AT_BOUND
        assert objective == pytest.approx(mine, rel=1e-4, abs=1e-9)
        assert mine <= np.nanmin(others) + 1e-9 + 1e-6 * abs(mine)


@pytest.mark.parametrize("n", [20, 1000])
@pytest.mark.parametrize("name", ["Clayton", "Gumbel", "Frank", "Joe"])
@pytest.mark.parametrize("method", ["mpl", "cvm", "cvm-bernstein", "cvm-copula"])
def test_the_common_families(name, method, n):
    check(name, method, n)


@pytest.mark.heavy
@pytest.mark.parametrize(
    "name", ["AMH", "Cotangent", "Coth", "Csch", "ScaledCotangent", "BB1", "BB6", "BB7", "BB8"]
)
@pytest.mark.parametrize(
    ("method", "n"), [("mpl", 20), ("mpl", 1000), ("cvm", 20), ("cvm-bernstein", 1000)]
)
def test_the_other_families(name, method, n):
    check(name, method, n)


@pytest.mark.parametrize("n", [20, 75])
def test_claytons_likelihood_beside_the_edge_of_its_support(n):
    """It can have two maxima there, and its steep wall shortens Newton's steps."""
    batch = normal_pairs(np.linspace(-0.4, 0.4, 8000)[:, None], 8000, n, seed=3)
    fits, (u, v) = jaxcop.fit(batch, "clayton"), np.moveaxis(pseudo(batch), -1, 0)
    assert set(fits.status) == {Status.CONVERGED, Status.UNBOUNDED}
    for theta in np.linspace(-0.495, 0.495, 100):
        inside = u**-theta + v**-theta - 1
        rival = fits.converged & (inside > 0).all(axis=1)
        powers = (1 + theta) * np.log(u * v)[rival] + (2 + 1 / theta) * np.log(inside[rival])
        assert (fits.objective[rival] < powers.mean(axis=1) - np.log1p(theta) + 1e-5).all()
