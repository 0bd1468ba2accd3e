import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import JaxcopWarning


def test_probabilities_and_return_periods():
    model, level = (
        jaxcop.JointModel(jaxcop.Gumbel(2), (stats.norm(), stats.expon())),
        0.99 ** np.sqrt(2),
    )
    x, y = stats.norm.ppf(0.99), stats.expon.ppf(0.99)
    assert model.exceedance(x, y) == pytest.approx(level - 0.98, rel=1e-10)
    assert model.conditional_exceedance(x, y) == pytest.approx((level - 0.98) / 0.01)
    assert model.conditional_exceedance(x, y, "equals") == pytest.approx(
        1 - level / 0.99 / np.sqrt(2)
    )
    assert model.return_period(x, y, "or", interarrival=0.5) == pytest.approx(0.5 / (1 - level))
    assert model.return_period(x, y, "kendall") == pytest.approx(
        1 / (1 - level + level * np.log(level) / 2)
    )


def test_samples_on_the_datas_scale(claims):
    fitted = jaxcop.fit(claims, "gumbel")
    rows = fitted.joint().sample(5000)
    assert np.isin(rows[:, 0], claims.loss).all()
    assert np.median(rows, axis=0) == pytest.approx(claims.median(), rel=0.1)
    pareto = stats.genpareto(0.3, scale=1e4)
    rows = fitted.joint([pareto, stats.expon]).sample(5000)
    assert stats.kstest(rows[:, 0], pareto.cdf).pvalue > 1e-3
    assert rows[:, 1].mean() == pytest.approx(claims.alae.mean(), rel=0.05)
    with pytest.warns(JaxcopWarning, match="To extrapolate"):
        assert fitted.joint().exceedance(1e9, 1) == 0
