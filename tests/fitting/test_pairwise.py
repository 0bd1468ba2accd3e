"""Ties, gaps and censoring beyond two columns."""

import itertools

import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import Gaussian, Gumbel, InputError, JaxcopWarning, Nested
from tests.support import draw, followed_up

MATRIX = np.array([[1, 0.7, 0.3, -0.2], [0.7, 1, 0.4, 0], [0.3, 0.4, 1, 0.3], [-0.2, 0, 0.3, 1]])
ORDINAL = np.floor(4 * draw(Gaussian(MATRIX), 400))
PAIRS = list(itertools.combinations(range(4), 2))


def with_gaps(rows, share=0.2):
    return np.where(np.random.default_rng(0).random(rows.shape) < share, np.nan, rows)


def test_ordinal_columns_get_each_pairs_own_fit():
    fit = jaxcop.fit(ORDINAL, "gaussian")
    alone = [jaxcop.fit(ORDINAL[:, pair], "gaussian") for pair in PAIRS]
    assert fit.estimator.method == "pairwise"
    np.testing.assert_allclose(fit.params, [one.params[0] for one in alone], atol=1e-5)
    np.testing.assert_allclose(fit.stderr, [one.stderr[0] for one in alone], rtol=1e-3)
    assert fit.loglik == pytest.approx(sum(one.loglik for one in alone))


@pytest.mark.filterwarnings("ignore:Student")
def test_select_ranks_by_a_composite_aic_and_only_by_that():
    selection = jaxcop.select(ORDINAL, ["gaussian", "student", "frank"], replicates=50)
    table = selection.table.set_index("model")
    assert table.aic["Gaussian"] < table.aic["Student"] + 2
    assert table.pvalue["Frank"] < 0.05 < table.pvalue["Gaussian"]
    # One parameter enters six pairs that share their rows, so it costs more than one.
    assert table.aic["Frank"] + 2 * table.loglik["Frank"] > 2.2
    assert "composite aic" in repr(selection)
    with pytest.raises(InputError, match="cannot be ranked beside a full one"):
        jaxcop.select(ORDINAL, ["frank", jaxcop.Estimator("gaussian", "mpl")])


def test_every_pair_uses_all_its_rows(tmp_path):
    rows = with_gaps(draw(Gumbel(2.0, dim=4), 400))
    with pytest.warns(JaxcopWarning, match="Dropped .* method='pairwise'"):
        complete = jaxcop.fit(rows, "gumbel")
    fit = jaxcop.fit(rows[~np.isnan(rows).all(1)], "gumbel", "pairwise")
    assert fit.n > 390 > 2 * complete.n
    assert abs(fit.params - 2) < 2.5 * fit.stderr < 2.5 * complete.stderr
    jaxcop.save(fit, tmp_path / "fit.json")
    assert repr(jaxcop.load(tmp_path / "fit.json")) == repr(fit)
    model = fit.joint(stats.norm)
    assert model.margins[2].mean() == pytest.approx(np.nanmean(rows[:, 2]), abs=1e-5)
    low, high = model.interval(lambda m: m.copula.theta, replicates=40)
    assert low < fit.params < high


def test_a_nest_is_fitted_to_censored_columns():
    truth = Nested(Gumbel(1.5), [0, Nested(Gumbel(3.0), [1, 2])])
    times, flags = followed_up(draw(truth, 400))
    fit = jaxcop.fit(times, truth, censored=flags)
    assert (abs(fit.params - truth.params) < 3 * fit.stderr).all()
    assert jaxcop.gof(times, truth, censored=flags, replicates=50).pvalue > 0.05
    assert jaxcop.gof(times, "gumbel", censored=flags, replicates=50).pvalue < 0.05


@pytest.mark.parametrize("observe", [{"levels": (3, 5, 0)}, {"missing": 0.3, "censored": 0.3}])
def test_a_study_observes_any_number_of_columns(observe):
    study = jaxcop.study(jaxcop.Frank(5.0, dim=3), 200, [{}, "itau"], 64, observe=observe)
    pairwise, naive = study.table[study.table.quantity == "theta"].bias
    assert abs(pairwise) < 0.25 < abs(naive)
    with pytest.raises(InputError, match="2 values, for 3 columns"):
        jaxcop.study(jaxcop.Frank(5.0, dim=3), 200, observe={"levels": (3, 5)})


def test_analyze_takes_them():
    rows = with_gaps(ORDINAL[:, :3], 0.1)
    found = jaxcop.analyze(rows[~np.isnan(rows).all(1)], ["gaussian", "frank"], replicates=30)
    assert "Gaussian fits best" in repr(found)
    assert "The fits allow for the ties" in found.to_html()
