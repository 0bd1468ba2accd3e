import numpy as np
import pytest

import jaxcop
from tests.support import draw, reference

pytestmark = pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning")


def test_it_says_when_the_leaders_cannot_be_told_apart_and_disagree_about_a_tail(claims, tmp_path):
    analysis = jaxcop.analyze(
        claims.rename(columns={"loss": "<b>"}), ["gumbel", "amh"], replicates=50
    )
    text = " ".join(repr(analysis).split())
    assert "cannot tell AMH-180 apart from Gumbel" in text
    assert "disagree about the upper tail: it is 0.00 for AMH-180 and 0.38 for Gumbel" in text
    assert "lower tail:" not in text
    page = analysis.to_html(tmp_path / "page.html")
    assert page == (tmp_path / "page.html").read_text(encoding="utf-8")
    for shown in (page, analysis._repr_html_()):
        assert "&lt;b&gt; and alae tend to rise together" in shown


def test_it_says_when_the_best_family_lacks_the_tail_that_the_data_show():
    finding = jaxcop.analyze(draw(jaxcop.Gumbel(3), 1000), ["frank"], replicates=0).finding
    assert "The upper tail is 0.00 for Frank, unlike the estimate of 0.7" in finding[-1]


def test_a_clear_winner_gets_no_caveat():
    finding = jaxcop.analyze(
        draw(jaxcop.Gumbel(3), 1000), ["gumbel", "frank"], replicates=50
    ).finding
    assert len(finding) == 3
    assert "cannot tell" not in finding[2]


def test_ties_are_explained():
    finding = " ".join(jaxcop.analyze(reference("dry-days"), ["gumbel"], replicates=0).finding)
    assert "the sample's tau is not the copula's; the leading fits give 0.52" in finding
    assert "Ties hide the lower tail" in finding
    assert "no family" in jaxcop.analyze(reference("yes-no"), ["gumbel"], replicates=0).finding[2]


def test_tail_intervals_never_rule_a_tail_out_and_cover_a_mixtures():
    pima = jaxcop.dependence(jaxcop.load_dataset("pima-skin-bmi"), replicates=100).intervals
    assert min(pima["lambda_lower"][1], pima["lambda_upper"][1]) > 0.05
    from_frank = np.random.default_rng(0).random((40, 1000, 1)) < 0.8
    data = np.where(
        from_frank, draw(jaxcop.Frank(6), 40, 1000), draw(jaxcop.Gumbel(2), 40, 1000, seed=1)
    )
    low, high = jaxcop.dependence(data, replicates=30).intervals["lambda_upper"].T
    assert np.mean((low <= 0.117) & (high >= 0.117)) >= 0.85
    assert np.mean(high - low) < 0.4
