"""Rows in time: the warning, and errors and tests that allow for them."""

import warnings

import numpy as np
import pytest
from scipy import signal

import jaxcop
from jaxcop import JaxcopWarning
from jaxcop.data.checks import prepare
from jaxcop.data.order import depends_on_order
from tests.support import autoregressive, normal_pairs, reference

SERIES = autoregressive(0.8, 0.4, 500)
VERBS = {
    "fit": lambda x, **k: jaxcop.fit(x, "frank", **k),
    "gof": lambda x, **k: jaxcop.gof(x, "gaussian", "itau", replicates=40, **k),
    "select": lambda x, **k: jaxcop.select(x, ["frank"], **k),
    "dependence": lambda x, **k: jaxcop.dependence(x, replicates=20, **k),
    "independence_test": lambda x, **k: jaxcop.independence_test(x, replicates=20, **k),
    "exchangeability_test": lambda x, **k: jaxcop.exchangeability_test(x, replicates=20, **k),
    "kendall_band": lambda x, **k: jaxcop.kendall_band(x, replicates=20, **k),
}


@pytest.mark.parametrize("verb", VERBS.values(), ids=VERBS)
def test_every_verb_warns_once_until_it_is_told(verb):
    with pytest.warns(JaxcopWarning, match="serial=True") as caught:
        verb(SERIES)
    assert len(caught) == 1
    verb(SERIES, serial=True)
    verb(SERIES[np.argsort(SERIES[:, 1])])


def test_few_independent_samples_warn_and_a_batch_is_judged_whole():
    batch = normal_pairs(0.5, 400, 200)
    assert sum(depends_on_order(prepare(one)) for one in batch) <= 6
    assert not depends_on_order(prepare(batch))
    assert depends_on_order(prepare(autoregressive(0.1, 0.5, 400, 200)))


def test_dependence_that_hides_in_the_spread_is_seen():
    scale = np.exp(autoregressive(0.95, 0, 1000, seed=1)[:, :1] / 5)
    assert depends_on_order(prepare(normal_pairs(0.3, 1000) * scale))


@pytest.mark.parametrize("persistence", [0, 0.8])
def test_intervals_cover_and_cost_little_without_dependence(persistence):
    batch = autoregressive(persistence, 0.4, 300, 500)
    fit = jaxcop.fit(batch, "gaussian", "itau", serial=True)
    low, high = fit.intervals()["tau"].T
    assert 0.91 <= np.mean((low < 0.4) & (high > 0.4)) <= 0.98
    with warnings.catch_warnings(action="ignore"):
        growth = np.mean(fit.stderr / jaxcop.fit(batch, "gaussian", "itau").stderr)
    assert growth > 1.8 if persistence else 0.98 < growth < 1.1


def test_unrelated_series_are_not_found_dependent():
    batch = autoregressive(0.8, 0, 100, 300)
    assert np.mean(jaxcop.independence_test(batch, serial=True, replicates=60).pvalue < 0.05) < 0.1
    assert jaxcop.independence_test(SERIES, serial=True, replicates=100).pvalue < 0.02


def test_a_wrong_family_is_still_rejected():
    series = autoregressive(0.5, 0.5, 1500)
    assert jaxcop.gof(series, "clayton", serial=True, replicates=100).pvalue < 0.02


def test_no_correction_rescues_a_random_walk():
    with pytest.warns(JaxcopWarning, match="'Alder' trends or wanders"):
        jaxcop.fit(reference("independent-prices", index_col=0), "frank", serial=True)


@pytest.mark.parametrize("season", [4, 12, 52])
def test_a_season_is_warned_of_and_allowed_for(season):
    noise = normal_pairs(0.4, 400, 500 + 20 * season)
    rows = signal.lfilter([1], [1, *[0] * (season - 1), -0.8], noise, axis=1)[:, -500:]
    ends = jaxcop.fit(rows, "gaussian", serial=True).intervals()["tau"]
    assert np.mean((ends[:, 0] < 0.4) & (ends[:, 1] > 0.4)) > 0.9
    for one in rows[:10]:
        with pytest.warns(jaxcop.JaxcopWarning, match="serially dependent"):
            jaxcop.fit(one, "gaussian")
