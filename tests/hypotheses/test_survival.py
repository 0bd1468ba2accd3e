"""Pairs of times that one follow-up censors together."""

import numpy as np
import pytest

import jaxcop
from jaxcop import InputError, JaxcopWarning
from tests.support import draw, followed_up, reference

pytestmark = pytest.mark.filterwarnings("ignore:.*are censored")
TIMES, FLAGS, STATUS = ["time1", "time2"], ["cens1", "cens2"], ["status1", "status2"]


def test_a_status_is_the_opposite_of_a_flag():
    table = reference("shared-followup")
    fit = jaxcop.fit(table[TIMES], "clayton-180", events=table[STATUS])
    assert fit.params == jaxcop.fit(table[TIMES], "clayton-180", censored=table[FLAGS]).params
    assert abs(fit.tau - 1 / 3) < 0.06
    assert (
        jaxcop.gof(table[TIMES], "clayton-180", events=table[STATUS], replicates=200).pvalue > 0.05
    )
    with pytest.warns(JaxcopWarning, match="'status1' .* give it as events="):
        jaxcop.fit(table[TIMES], "clayton-180", censored=table[STATUS])
    with pytest.raises(InputError, match="not both"):
        jaxcop.fit(table[TIMES], "frank", censored=table[FLAGS], events=table[STATUS])


@pytest.mark.heavy
@pytest.mark.parametrize("is_shared", [True, False])
def test_the_true_family_passes(is_shared):
    times, flags = followed_up(draw(jaxcop.Gumbel(1.5), 40, 200), is_shared)
    pvalues = jaxcop.gof(times, "gumbel", censored=flags, replicates=50).pvalue
    assert np.sum(pvalues < 0.05) <= 5
    assert 0.35 < pvalues.mean() < 0.65


def test_limits_that_are_related_in_another_way_are_warned_of():
    times = -np.log(draw(jaxcop.Gumbel(1.5), 500))
    limits = -2 * np.log(draw(jaxcop.Gaussian(0.9), 500, seed=1))
    with pytest.warns(JaxcopWarning, match="related, but not the same"):
        jaxcop.gof(np.minimum(times, limits), "gumbel", censored=times > limits, replicates=20)


def test_one_follow_up_makes_no_dependence():
    table = reference("shared-followup-independent")
    found = jaxcop.analyze(table[TIMES], ["frank"], events=table[STATUS], replicates=100)
    text, measured = " ".join(found.finding), found.dependence
    assert "no clear dependence" in text
    assert f"{table.cens1.mean():.0%} of time1 and {table.cens2.mean():.0%} of time2" in text
    assert found.independence.pvalue > 0.1
    assert max(abs(measured.tau), measured.lambda_upper, measured.lambda_lower) < 0.06


@pytest.mark.parametrize("rows", [80, 600])
@pytest.mark.parametrize("side", [1, -1])
def test_tau_and_the_tails_use_the_flags(rows, side):
    times, flags = followed_up(draw(jaxcop.Clayton(2), 12, rows))
    found = jaxcop.dependence(side * times, censored=side * flags, replicates=0)
    assert abs(found.tau.mean() - 0.5) < 0.05
    seen, hidden = (found.lambda_lower, found.lambda_upper)[::side]
    assert seen.mean() > 0.45
    assert hidden.mean() < 0.2


@pytest.mark.parametrize("signs", [(1, -1), (-1, 1), (-1, -1)])
def test_the_tau_of_a_mirror_image(signs):
    times, flags = followed_up(draw(jaxcop.Clayton(2.0), 600), is_shared=False)
    with pytest.warns(jaxcop.JaxcopWarning, match="censored"):
        upright, mirrored = (
            jaxcop.dependence(times * s, censored=flags * np.array(s), replicates=20)
            for s in ((1, 1), signs)
        )
    assert mirrored.tau == np.prod(signs) * upright.tau
    assert list(mirrored.intervals["tau"]) == sorted(np.prod(signs) * upright.intervals["tau"])
