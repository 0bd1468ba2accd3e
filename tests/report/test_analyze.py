import re

import numpy as np
import pandas as pd
import pytest

import jaxcop
from tests.support import autoregressive, draw, normal_pairs, reference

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


def test_wandering_prices_get_no_finding_but_their_changes_do():
    prices = reference("independent-prices")
    levels = jaxcop.analyze(prices, ["frank"], replicates=30)
    (finding,) = levels.finding
    assert "--changes log" in finding
    assert "0.89" not in finding
    assert [title for title, *_ in levels.tables()] == ["Dependence", "Families", "Bézier plug-in"]
    newest_first = jaxcop.analyze(prices[::-1], ["frank"], changes="log", replicates=30)
    assert "no clear dependence" in newest_first.finding[0]
    np.testing.assert_allclose(newest_first.data.rows, np.diff(np.log(prices.iloc[:, 1:]), axis=0))
    assert "The data in time" in newest_first.to_html()


def test_dates_turn_the_allowance_for_time_on():
    frame = pd.DataFrame(autoregressive(0.7, 0.3, 500), pd.date_range("2020", periods=500))
    dated, plain = (jaxcop.analyze(x, ["frank"], replicates=100) for x in (frame, frame.to_numpy()))
    assert "allow for serial dependence" in dated.finding[-1]
    assert "give --serial" in plain.finding[-1]
    widths = [np.ptp(one.dependence.intervals["tau"]) for one in (dated, plain)]
    assert widths[0] > 1.3 * widths[1]


def test_a_short_record_cannot_tell_a_tail_but_does_not_lose_it():
    rows = np.array([draw(jaxcop.Gumbel.from_tau(tau), 30, 30) for tau in (0.6, 0.8, 0.9, 0.95)])
    medians = np.median(jaxcop.dependence(rows, replicates=0).lambda_upper, 1)
    assert (np.diff(medians) > 0).all()
    finding = jaxcop.analyze(rows[1, 0], ["gumbel"], replicates=100).finding[1]
    assert "30 rows cannot tell how often extremely high values coincide" in finding
    assert "is about" not in finding


def test_numbers_have_the_digits_of_their_errors():
    found = jaxcop.analyze(normal_pairs(0.5, 300, seed=1), ["student", "amh"], replicates=0)
    text = repr(found)
    assert "df no limit (95%: above" in text
    assert "1 (on its bound)" in text
    assert not re.search(r"\d{5}|e-\d", text)


def test_when_every_family_is_rejected_it_names_the_flexible_ones():
    rows = draw(jaxcop.Khoudraji(jaxcop.Gumbel(6.0), (0.4, 0.95)), 800)
    assert "--families flexible" in jaxcop.analyze(rows, ["frank"], replicates=50).finding[2]


def test_margins_and_a_design_event(tmp_path):
    table = reference("annual-maxima").iloc[:, -2:].copy()
    table.iloc[3, 0] = np.nan
    with pytest.warns(jaxcop.JaxcopWarning, match="Dropped"):
        result = jaxcop.analyze(
            table, ["gumbel"], margins="gumbel_r", return_period=100, replicates=20
        )
    found = result.own_scale
    assert found.model.return_period(found.curve.likeliest) == pytest.approx(100)
    assert (found.band[0].likeliest < found.curve.likeliest).all()
    page = result.to_html()
    assert page.index("after 1 were dropped") < page.index("once in 100 rows, the likeliest is")
    assert all(text in page for text in ("The design curve", "If a margin fits", "Design event"))
    with pytest.raises(jaxcop.InputError, match="Did you mean 'gamma'"):
        jaxcop.analyze(table, margins="gama")
