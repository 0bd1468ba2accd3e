import jax
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop.empirical.ranks import Ranks
from tests.support import dominated, normal_pairs, pseudo

pytestmark = pytest.mark.usefixtures("float64")

counted = jax.jit(lambda data, weights=None: Ranks.of(data, weights).with_counts())


def awkward_samples(n):
    rng = np.random.default_rng(n)
    yield normal_pairs(0.4, n)
    yield np.round(normal_pairs(-0.4, n))  # ties, and zeros of both signs
    yield 1e9 + rng.integers(0, n, (n, 2)) * 2.0**-23  # values that differ only in their last bits
    yield np.repeat(rng.random((n // 4, 2)), 4, axis=0) * (
        1 + rng.integers(0, 3, (n, 2)) * 2.0**-52
    )


@pytest.mark.parametrize("n", [256, 1100])
def test_ranks_and_counts_equal_brute_force(n):
    for data in awkward_samples(n):
        ranks = counted(data)
        np.testing.assert_allclose(ranks.pseudo.T, pseudo(data), rtol=1e-15)
        for compare, counts in zip((np.less, np.less_equal, np.equal), ranks.counts, strict=True):
            np.testing.assert_array_equal(counts, dominated(data, compare).sum(axis=1))
        assert ranks.tau == pytest.approx(stats.kendalltau(*data.T).statistic, abs=1e-14)
        assert ranks.rho == pytest.approx(stats.spearmanr(*data.T).statistic, abs=1e-14)


@pytest.mark.parametrize("n", [8, 64, 68, 1100])
def test_a_numpy_batch_equals_brute_force(n):
    batch = np.stack(list(awkward_samples(n)))
    ranks = Ranks.of(batch).with_counts()
    np.testing.assert_allclose(ranks.pseudo.swapaxes(1, 2), pseudo(batch), rtol=1e-15)
    for compare, counts in zip((np.less, np.less_equal, np.equal), ranks.counts, strict=True):
        np.testing.assert_array_equal(counts, [dominated(data, compare).sum(1) for data in batch])
    untied = Ranks.of_continuous(batch[:1].swapaxes(1, 2)).counts.strict
    np.testing.assert_array_equal(untied[0], ranks.counts.strict[0])


@pytest.mark.parametrize("n", [20, 700])
def test_the_path_without_ties_agrees(n):
    data = normal_pairs(0.3, n)
    strict = jax.jit(lambda columns: Ranks.of_continuous(columns).counts.strict)(data.T)
    np.testing.assert_array_equal(strict, dominated(data).sum(axis=1))


def test_weighted_counts_equal_brute_force():
    weights = np.random.default_rng(0).integers(0, 4, 300)
    for data in awkward_samples(300):
        ranks = counted(data, weights.astype(float))
        for compare, counts in zip((np.less, np.less_equal, np.equal), ranks.counts, strict=True):
            np.testing.assert_allclose(counts, dominated(data, compare) @ ranks.weights, atol=1e-11)
        repeated = np.repeat(data, weights, axis=0)
        assert ranks.tau == pytest.approx(stats.kendalltau(*repeated.T).statistic, abs=1e-13)


def test_tau_of_a_long_sample():
    data = np.round(normal_pairs(0.3, 70_000), 3)
    assert jaxcop.kendall_tau(data) == pytest.approx(stats.kendalltau(*data.T).statistic, abs=1e-13)


def test_float32_makes_no_ties_of_its_own():
    data = 1e9 + normal_pairs(0.3, 40)
    with jax.enable_x64(False):
        np.testing.assert_allclose(jaxcop.pseudo_observations(data), pseudo(data), rtol=1e-6)


def test_reflecting_and_resampling_equal_ranking_afresh():
    data, rows = np.round(normal_pairs(0.3, 256), 1), np.random.default_rng(0).integers(0, 256, 256)
    np.testing.assert_allclose(
        counted(data).reflected((True, False)).pseudo.T, pseudo(data * [-1, 1])
    )
    np.testing.assert_allclose(counted(data).resampled(rows).pseudo.T, pseudo(data[rows]))


@pytest.mark.parametrize(("divisor", "denominator"), [("n-1", 60), ("n", 61)])
def test_kendall_functions_compare_in_integers(divisor, denominator):
    data, m = normal_pairs(0.5, 61), 30
    counts, k = dominated(data).sum(axis=1), np.arange(m + 1)
    steps = (counts * m <= k[:, None] * denominator).mean(axis=1)
    np.testing.assert_allclose(jaxcop.empirical_kendall(data, k / m, divisor=divisor), steps)
    t = np.linspace(0, 1, 11)
    smooth = stats.binom.pmf(k[1:], m, t[:, None]) @ steps[1:]
    np.testing.assert_allclose(
        jaxcop.bernstein_kendall(data, t, m, divisor=divisor), smooth, atol=1e-14
    )


def test_long_columns_of_any_magnitude_are_ranked_exactly():
    x = np.random.default_rng(0).normal(size=120_000)
    x[:4] = 0, -0.0, np.nextafter(x[4], 9), x[4]
    wide = np.concatenate([[1e308, -1e308, 1e-307], x[3:]])
    for data in (np.c_[x, wide], np.c_[1e9 + x / 1e3, x > 0]):
        expected = stats.rankdata(data, axis=0) / (len(x) + 1)
        np.testing.assert_allclose(jaxcop.pseudo_observations(data), expected, rtol=1e-13)


def test_a_few_tied_samples_are_ranked_under_any_transformation():
    batch = np.random.default_rng(0).random((70, 20, 2)).astype(np.float32)
    batch[::9] = batch[::9].round(1)
    expected, ranks = stats.rankdata(batch, axis=1) / 21, jax.vmap(jaxcop.pseudo_observations)
    any_count = jax.ShapeDtypeStruct(jax.export.symbolic_shape("count, 20, 2"), np.float32)
    for found in (
        jax.vmap(ranks)(batch.reshape(2, 35, 20, 2)).reshape(batch.shape),
        jax.grad(lambda rows: (rows * ranks(rows)).sum())(batch),
        jax.export.export(jax.jit(ranks))(any_count).call(batch),
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-6)
