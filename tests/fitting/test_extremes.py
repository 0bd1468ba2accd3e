"""Data at the edge of what a family can hold, and what is said about them."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxcop
from jaxcop import InputError, JaxcopWarning, Status
from tests.support import normal_pairs

X = np.random.default_rng(0).normal(size=400)


def nearly_in_order(rows, swaps):
    second = np.arange(rows)
    second[10 * np.arange(swaps)] += 1
    second[10 * np.arange(swaps) + 1] -= 1
    return np.column_stack([np.arange(rows), second])


def test_columns_with_the_same_ranks():
    found = jaxcop.dependence(np.stack([np.c_[X, 2 * X], np.c_[X, -X]]), replicates=20)
    assert [*found.lambda_lower, *found.lambda_upper] == [1, 0, 1, 0]
    assert found.intervals["lambda_upper"][0, 1] == 1
    frame = pd.DataFrame({"feet": X, "other": X[::-1], "metres": 0.3048 * X})
    for columns in (["feet", "metres"], list(frame)):
        with pytest.warns(JaxcopWarning) if len(columns) == 2 else np.errstate():
            finding = jaxcop.analyze(frame[columns], ["gumbel"], replicates=0).finding
        assert finding[0].startswith("feet and metres have the same ranks")
    with pytest.warns(JaxcopWarning, match="feet and metres have the same ranks"):
        jaxcop.fit(frame, "gaussian")


@pytest.mark.parametrize(("rows", "swaps"), [(400, 30), (2000, 3)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_correlation_may_be_very_near_one(rows, swaps, sign):
    data = nearly_in_order(rows, swaps) * [1, sign]
    tau = 1 - 4 * swaps / (rows * (rows - 1))
    fit = jaxcop.fit(data, "gaussian", "itau")
    assert 1 - sign * fit.params[0] == pytest.approx(1 - np.sin(np.pi / 2 * tau), rel=1e-3)
    assert jaxcop.Gaussian.from_tau(sign * tau).params == pytest.approx(fit.params, abs=1e-15)
    assert np.isfinite(fit.stderr).all()
    x, y = stats.norm.ppf((nearly_in_order(rows, swaps).T + 1) / (rows + 1))

    def loss(log_rest):
        rest = np.exp(log_rest)
        square = ((x - y) ** 2 + 2 * rest * x * y) / (rest * (2 - rest))
        return np.log(rest * (2 - rest)) + square.mean()

    expected = np.exp(optimize.minimize_scalar(loss, bounds=(-30, -1)).x)
    assert 1 - sign * jaxcop.fit(data, "gaussian").params[0] == pytest.approx(expected, rel=1e-3)


def test_a_matrix_may_hold_such_a_correlation():
    data = np.c_[nearly_in_order(400, 30), X]
    assert 1 - jaxcop.fit(data, "gaussian", "itau").params[0] == pytest.approx(6.97e-7, rel=1e-3)
    pair = jaxcop.fit(data[:, :2], "gaussian").params[0]
    assert 1 - jaxcop.fit(data, "gaussian").params[0] == pytest.approx(1 - pair, rel=0.02)


@pytest.mark.parametrize("method", ["mpl", "itau", "irho", "interval", "cvm-copula"])
def test_perfect_dependence_is_still_no_correlation(method):
    data = np.c_[X, X].round(0 if method == "interval" else 9)
    with pytest.warns(JaxcopWarning, match="improves without end"):
        assert jaxcop.fit(data, "gaussian", method).status == Status.DIVERGED


def test_messages_name_the_true_cause():
    generator = np.random.default_rng(0)
    with pytest.warns(JaxcopWarning) as caught:
        jaxcop.fit(generator.normal(size=(30, 40)), "gaussian")
    assert "30 rows are too few" in (message := str(caught[-1].message)) and "'itau'" in message
    pair = normal_pairs(0.6, 300)
    against = generator.normal(size=300) - pair.sum(1)
    with pytest.warns(JaxcopWarning, match="tau between its parts is zero or negative"):
        jaxcop.fit(np.c_[against, pair], "gumbel", "itau", tree=[0, [1, 2]])
    crossed = np.c_[X, X * generator.choice([-1, 1], 400) * generator.lognormal(0, 0.02, 400)]
    with pytest.warns(JaxcopWarning, match=r"at their least, 0\.5"):
        jaxcop.fit(crossed, "student")
    with pytest.raises(InputError, match="Column 'depth' has no values"):
        jaxcop.fit(pd.DataFrame({"flow": X, "depth": np.nan}), "gumbel")
