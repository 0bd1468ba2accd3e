"""Whole tables: margins that choose themselves, and rows that are drawn, filled and predicted."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcop
from jaxcop import Gaussian, InputError, JaxcopWarning, JointModel, margins

GRADES = pd.CategoricalDtype(["poor", "fair", "good"], ordered=True)


@pytest.fixture(scope="module")
def table():
    u = JointModel(Gaussian(0.6, dim=6)).sample(800)
    frame = pd.DataFrame(
        {
            "cost": stats.gamma(2).ppf(u[:, 0]),
            "peaks": stats.norm.ppf(u[:, 1]) + 8 * (u[:, 1] > 0.5),
            "visits": pd.array(stats.nbinom(2, 0.4).ppf(u[:, 2]), "Int64"),
            "ill": u[:, 3] > 0.7,
            "smoker": np.where(u[:, 4] > 0.6, "yes", "no"),
            "grade": pd.Categorical.from_codes((3 * u[:, 5]).astype(int), dtype=GRADES),
        }
    )
    gaps = np.random.default_rng(0).random(frame.shape) < 0.08
    return frame.mask(gaps & (frame.columns != "ill"))


@pytest.fixture(scope="module")
def model(table):
    with pytest.warns(JaxcopWarning, match="by pairs"):
        return jaxcop.fit_joint(table, "gaussian", margins="auto")


def test_each_column_gets_a_margin_that_suits_it(model):
    chosen = model.ranking[model.ranking.chosen].margin.tolist()
    assert chosen == ["gamma", "empirical", "nbinom", "bernoulli", "bernoulli", "empirical"]
    assert "none fits" in repr(model)
    np.testing.assert_allclose(model.copula.params, 0.6, atol=0.13)


def test_a_sample_has_the_tables_types(model, table, tmp_path):
    jaxcop.save(model, tmp_path / "model.json")
    drawn = jaxcop.load(tmp_path / "model.json").sample(500, as_frame=True)
    pd.testing.assert_series_equal(drawn.dtypes, table.dtypes)
    pd.testing.assert_frame_equal(drawn, model.sample(500, as_frame=True))
    assert (drawn.smoker == "yes").mean() == pytest.approx(0.4, abs=0.08)
    assert (model.sample(5, given={"grade": "good"}, as_frame=True).grade == "good").all()


def test_gaps_are_filled_and_nothing_else_changes(model, table):
    given = table.assign(note="a").iloc[::-1]
    for seed in None, 0:
        whole = model.impute(given, seed)
        assert whole.notna().all(axis=None)
        pd.testing.assert_frame_equal(whole.mask(given.isna()), given)
    hidden = model.impute(table.assign(cost=np.nan)).cost
    assert np.log(hidden).corr(np.log(table.cost)) > 0.6


@pytest.mark.filterwarnings("ignore:.* beyond the range")
def test_predictions_cover_and_match_the_exact_ones(model):
    rows = model.sample(1000, seed=1, as_frame=True)
    low, middle, high = model.predict(rows.drop(columns="cost"), "cost", [0.05, 0.5, 0.95]).T
    assert ((low < rows.cost) & (rows.cost < high)).mean() == pytest.approx(0.9, abs=0.03)
    exact = model.conditional_quantile(0.5, rows.iloc[0].drop("cost").to_dict())
    assert middle[0] == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize(
    "copula", [jaxcop.Khoudraji(jaxcop.Gumbel(3.0), (0.4, 0.9)), jaxcop.Clayton(2.0, dim=3)]
)
def test_any_copula_predicts(copula):
    model = JointModel(copula, [margins.norm(), margins.poisson(2), margins.norm()][: copula.dim])
    rows = np.array([[0.3, 1, -0.5], [0, np.nan, np.nan]])[:, : copula.dim]
    exact = model.conditional_quantile(0.8, dict(list(enumerate(rows[0]))[1:]))
    np.testing.assert_allclose(model.predict(rows, 0, 0.8), [exact, stats.norm.ppf(0.8)], atol=3e-3)


def test_rows_beyond_the_data_get_one_warning(model, table):
    rows = table.dropna()[:3].assign(cost=[-1, 1e3, 1], peaks=[0, 0, 99])
    with pytest.warns(JaxcopWarning, match="3 of 3 rows lie beyond") as caught:
        found = model.predict(rows, "visits")
    assert len(caught) == 1
    assert np.isfinite(found).all()
    with pytest.raises(InputError, match="'smoker' has 'often'"):
        model.predict(rows.assign(smoker="often"), "visits")
    with pytest.raises(InputError, match="3 labels in no order"):
        jaxcop.fit_joint(table.assign(grade=table.grade.astype(object)), "gaussian")
