import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop.measuring.tail_library import _odd_student_cdf
from tests.support import draw, normal_pairs


@pytest.mark.parametrize(
    "copula",
    [jaxcop.Gumbel(2), jaxcop.Clayton(2), jaxcop.Frank(-4), jaxcop.Gumbel(1.5).rotated(180)],
    ids=repr,
)
def test_tails_are_near_the_truth(copula):
    found = jaxcop.dependence(draw(copula, 40, 1000), replicates=0)
    assert found.intervals is None
    assert abs(found.tau.mean() - copula.tau) < 0.01
    for name in ("lambda_lower", "lambda_upper"):
        assert np.sqrt(np.mean((getattr(found, name) - float(getattr(copula, name))) ** 2)) < 0.075


@pytest.mark.filterwarnings("ignore:Ties")
def test_a_tail_is_found_behind_heavy_ties():
    data = np.floor(draw(jaxcop.Gumbel(2), 1000) * 8)
    assert jaxcop.dependence(data, replicates=0).lambda_upper == pytest.approx(0.586, abs=0.1)


def test_intervals_hold_the_estimate_and_ignore_row_order_and_company():
    batch = normal_pairs(0.4, 2, 100)
    alone, together = (
        jaxcop.dependence(batch[1, ::-1], replicates=200),
        jaxcop.dependence(batch, replicates=200),
    )
    for name, (low, high) in alone.intervals.items():
        assert low <= getattr(alone, name) <= high
        np.testing.assert_allclose(together.intervals[name][1], (low, high), atol=1e-12)


def test_the_plug_in_stays_available(claims):
    path = jaxcop.degree_path(claims, [1, 2, 10])
    assert path.lambda_upper[2] == pytest.approx(0.4726, abs=2e-3)
    assert path.objective.is_monotonic_decreasing
    assert jaxcop.dependence(claims, degree=10, replicates=0).lambda_upper == path.lambda_upper[2]


def test_all_pairs_use_each_pairs_complete_rows():
    table = np.hstack([normal_pairs(0.5, 100), normal_pairs(-0.3, 100, seed=1)[:, :1]])
    table[0, 2] = np.nan
    with pytest.warns(jaxcop.JaxcopWarning, match="Dropped 2 of 300"):
        tau = jaxcop.dependence_matrices(table)["tau"].to_numpy()
    assert tau[1, 0] == pytest.approx(stats.kendalltau(*table[:, :2].T).statistic)
    assert tau[0, 2] == pytest.approx(stats.kendalltau(*table[1:, ::2].T).statistic)


@pytest.mark.parametrize("freedom", [5, 11])
def test_students_distribution(freedom):
    x = np.linspace(-20, 20, 41)
    np.testing.assert_allclose(_odd_student_cdf(freedom, x), stats.t.cdf(x, freedom), atol=1e-14)
