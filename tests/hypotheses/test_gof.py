import jax
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import JaxcopWarning
from tests.support import dominated, draw, normal_pairs, pseudo

DATA = normal_pairs(0.4, 100)


def test_the_statistics_follow_their_formulas():
    found = {
        s: jaxcop.gof(DATA, "gumbel", "itau", statistic=s, replicates=20)
        for s in ("kendall-cvm", "kendall-ks", "copula-cvm")
    }
    copula, j = found["kendall-cvm"].fit.copula, np.arange(101)
    with jax.enable_x64(True):
        k, cdf = np.asarray(copula.kendall_cdf(j / 100)), np.asarray(copula.cdf(pseudo(DATA)))
    steps = (dominated(DATA).sum(axis=1) * 100 <= j[:-1, None] * 99).mean(axis=1)
    expected = (
        100 / 3 + 100 * np.sum((steps**2 * np.diff(k) - steps * np.diff(k**2))[1:]),
        10 * max(np.abs(steps - k[:-1]).max(), np.abs(steps - k[1:]).max()),
        np.sum((dominated(DATA, np.less_equal).mean(axis=1) - cdf) ** 2),
    )
    assert [test.statistic for test in found.values()] == pytest.approx(expected, rel=1e-9)


def test_a_result_depends_on_the_seed_alone():
    def pvalue(data, **options):
        return jaxcop.gof(data, "gumbel", "itau", replicates=600, **options).pvalue

    expected = pvalue(DATA)
    assert pvalue(DATA[::-1], chunk_size=1) == expected
    assert pvalue([normal_pairs(0.2, 100, seed=1), DATA])[1] == expected
    assert pvalue(DATA, seed=1) != expected


@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore:Heavy ties")
def test_tie_adaptation_keeps_the_size():
    rounded = np.floor(draw(jaxcop.Gumbel(2), 200, 100) * 15)
    adapted, naive = (
        jaxcop.gof(rounded, "gumbel", "itau", replicates=100, ties=ties).pvalue
        for ties in (True, False)
    )
    assert np.mean(adapted < 0.05) < 0.09
    assert np.mean(naive < 0.05) > 0.5


@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore:Heavy ties")
def test_a_method_that_ties_bias_does_not_cause_rejections():
    """Simulating from the cvm fit itself rejects most of these."""
    rounded = np.round(stats.norm.ppf(draw(jaxcop.Clayton(2), 300, 100)) / 0.37)
    options = {"statistic": "copula-cvm", "replicates": 59}
    pvalues = jaxcop.gof(rounded, "clayton", "cvm", **options).pvalue
    assert 0.02 < np.mean(pvalues < 0.05) < 0.08
    mixed = jaxcop.gof([DATA, rounded[7]], "clayton", "cvm", **options).pvalue
    assert mixed.tolist() == [jaxcop.gof(DATA, "clayton", "cvm", **options).pvalue, pvalues[7]]


def test_a_rotation_is_tested_on_the_reflected_data():
    turned, plain = (
        jaxcop.gof(data, name, "itau", replicates=1000)
        for data, name in ((DATA * [-1, 1], "gumbel-90"), (DATA, "gumbel"))
    )
    assert turned.statistic == pytest.approx(plain.statistic)
    assert turned.pvalue == pytest.approx(plain.pvalue, abs=0.06)


@pytest.mark.filterwarnings("ignore:.*on a bound")
@pytest.mark.parametrize(
    ("family", "options"), [("gumbel", {}), ("clayton", {}), ("clayton", {"bounds": (0, None)})]
)
def test_replicates_beyond_the_range_are_kept(family, options):
    test = jaxcop.gof(
        draw(jaxcop.Clayton.from_tau(0.05), 100), family, "itau", replicates=200, **options
    )
    assert test.failures == 0
    assert test.pvalue > 0.01


def test_failed_replicates_are_counted_as_extreme():
    with pytest.warns(JaxcopWarning, match="bootstrap refits failed"):
        test = jaxcop.gof(
            [[1, 1], [2, 3], [3, 2], [4, 4], [5, 5]], "gumbel", "itau", replicates=200
        )
    assert test.pvalue > test.failures / 201 > 0.1


def test_a_bezier_copula_can_be_tested():
    assert (
        jaxcop.gof(
            draw(jaxcop.Bezier([0, 0.7, 0.8, 1]), 100), "bezier", degree=3, replicates=100
        ).pvalue
        > 0.05
    )


def test_independence_is_kept_when_true_and_rejected_either_way():
    pvalues = jaxcop.independence_test(np.round(normal_pairs(0, 200, 100)), replicates=99).pvalue
    assert 0.01 < np.mean(pvalues < 0.05) < 0.1
    assert (jaxcop.independence_test([DATA, DATA * [1, -1]], replicates=199).pvalue < 0.01).all()


@pytest.mark.parametrize("simultaneous", [False, True])
def test_bands_cover_k(simultaneous):
    band = jaxcop.kendall_band(
        draw(jaxcop.Gumbel(2), 100, 100), replicates=100, simultaneous=simultaneous
    )
    t = band.t[5:95]
    inside = (band.low[:, 5:95] <= t - t * np.log(t) / 2) & (
        t - t * np.log(t) / 2 <= band.high[:, 5:95]
    )
    assert (inside.all(axis=1) if simultaneous else inside).mean() > 0.88
    assert (band.high - band.low).max() < 0.4
