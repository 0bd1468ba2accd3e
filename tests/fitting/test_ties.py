"""Tied and censored data, through every verb."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, stats

import jaxcop
from jaxcop import InputError, JaxcopWarning
from tests.support import ROOT, draw, reference

DRY_DAYS, YES_NO = reference("dry-days"), reference("yes-no")


def censored(u, seed=1):
    limits = 1 - np.random.default_rng(seed).random(u.shape) ** 2
    return np.minimum(u, limits), u > limits


@pytest.mark.parametrize(
    "row", list(reference("interval_fits").itertuples()), ids=lambda row: f"{row.Index}"
)
def test_reference_fits(row):
    known = {"dry-days": (DRY_DAYS, None), "yes-no": (YES_NO, None)}
    data, flags = known.get(row.data) or jaxcop.load_dataset(row.data, censored=True)
    fit = jaxcop.fit(data, row.family, "interval", censored=flags if row.censored else None)
    assert (fit.params[0], fit.loglik) == pytest.approx((row.theta, row.loglik), abs=1e-4)


def test_heavy_ties_choose_the_method_and_a_named_one_warns(claims):
    assert "fitted by interval" in repr(jaxcop.fit(DRY_DAYS, "gumbel"))
    assert jaxcop.fit(claims, "gumbel").estimator.method == "mpl"
    with pytest.warns(JaxcopWarning, match="Heavy ties bias mpl"):
        assert jaxcop.fit(DRY_DAYS, "gumbel", "mpl").params[0] == pytest.approx(2.84, abs=0.01)
    with pytest.warns(JaxcopWarning, match="itau ignores the censoring"):
        jaxcop.fit(claims, "gumbel", "itau", censored=claims > 1e5)


@pytest.mark.parametrize("family", ["clayton", "bb1-180"])
def test_without_ties_it_is_mpl(family):
    data = draw(jaxcop.BB1(0.5, 1.5), 300)
    plain, by_cells = (jaxcop.fit(data, family, method) for method in ("mpl", "interval"))
    for name in ("params", "loglik", "stderr"):
        np.testing.assert_allclose(getattr(by_cells, name), getattr(plain, name), rtol=1e-6)


def test_left_censoring_mirrors_right_and_a_batch_agrees():
    values, flags = censored(draw(jaxcop.Gumbel(2), 300))
    right = jaxcop.fit(values, "gumbel", censored=flags)
    left = jaxcop.fit(-values, "gumbel-180", censored=-flags.astype(int))
    batch = jaxcop.fit([values, values[::-1]], "gumbel", censored=[flags, flags[::-1]])
    for other in (left, batch, batch[1]):
        np.testing.assert_allclose(np.ravel(other.params), right.params[0], rtol=1e-7)
        np.testing.assert_allclose(np.ravel(other.stderr), right.stderr[0], rtol=1e-5)


def test_censoring_at_both_ends_equals_ties_there():
    u = draw(jaxcop.Frank(5), 300)
    values, flags = u.clip(0.2, 0.9), (u > 0.9).astype(int) - (u < 0.2)
    assert jaxcop.fit(values, "frank", censored=flags).params == pytest.approx(
        jaxcop.fit(values, "frank").params, rel=1e-7
    )


def test_weights_count_like_repeats():
    table = YES_NO.value_counts().reset_index().to_numpy(float)
    table = np.random.default_rng(0).permutation(np.repeat(table, 5, axis=0))
    rows, weights = table[:, :2], table[:, 2]
    assert jaxcop.fit(rows, "frank", weights=weights).params == pytest.approx([4.540466], abs=1e-5)


def test_the_core_takes_flags_under_jit():
    values, flags = censored(draw(jaxcop.Clayton(2), 100))
    estimator = jaxcop.Estimator("clayton", "interval")
    found = jax.jit(lambda x, c: estimator(x, censored=c).params)(values, flags)
    np.testing.assert_allclose(
        found, jaxcop.fit(values, estimator, censored=flags).params, rtol=2e-2
    )


def test_an_outlier_in_strong_dependence_keeps_its_digits():
    data = np.floor(10 * draw(jaxcop.Frank(80), 2000))
    data[0] = 0, 9
    ends = [np.append(0, np.bincount(column.astype(int)).cumsum() / 2000) for column in data.T]
    cells, counts = np.unique(data.astype(int), axis=0, return_counts=True)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    u, v = (
        e[k, None] + np.diff(e)[k, None] * (nodes + 1) / 2
        for e, k in zip(ends, cells.T, strict=True)
    )

    def loss(theta):
        a, b = u[:, :, None], v[:, None]
        root = np.exp(-theta * a) + np.exp(-theta * b) - np.exp(-theta * (a + b)) - np.exp(-theta)
        return -counts @ np.log(theta * np.exp(-theta * (a + b)) / root**2 @ weights @ weights)

    expected = optimize.minimize_scalar(loss, bounds=(20, 200)).x
    for sets in (data, [data, data]):
        np.testing.assert_allclose(jaxcop.fit(sets, "frank").params, expected, rtol=1e-4)


def test_control_points_are_fitted_too():
    data = np.floor(8 * draw(jaxcop.Bezier([0, 0.7173, 0.7928, 1]), 4000))
    fit = jaxcop.fit(data, "bezier", degree=3)
    assert (fit.estimator.method, fit.tau) == ("interval", pytest.approx(0.4899, abs=0.02))


@pytest.mark.heavy
@pytest.mark.parametrize("kind", ["zeros", "censored"])
def test_errors_match_the_spread_and_the_test_keeps_its_size(kind):
    u = draw(jaxcop.Gumbel(2), 300, 300)
    values, flags = censored(u) if kind == "censored" else (np.maximum(u, 0.7), None)
    fit = jaxcop.fit(values, "gumbel", censored=flags)
    assert fit.params.mean() == pytest.approx(2, rel=0.03)
    assert fit.stderr.mean() == pytest.approx(fit.params.std(), rel=0.12)
    pvalues = jaxcop.gof(
        values, "gumbel", censored=flags, statistic="copula-cvm", replicates=39
    ).pvalue
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_selection_and_tests_find_the_family_of_dry_days():
    table = jaxcop.select(DRY_DAYS, ["gumbel", "frank"], rotations=False, replicates=200).table
    assert table[["model", "method"]].values.tolist() == [
        ["Gumbel", "interval"],
        ["Frank", "interval"],
    ]
    assert table.pvalue[0] > 0.05 > table.pvalue[1]


def test_a_two_by_two_table_has_no_winner_and_no_test():
    with pytest.warns(JaxcopWarning, match="one parameter and no family"):
        assert jaxcop.select(YES_NO, ["gumbel", "frank"], rotations=False).best is None
    with pytest.raises(InputError, match="no family can be tested"):
        jaxcop.gof(YES_NO, "gumbel")


def test_dependence_says_what_ties_hide():
    with pytest.warns(JaxcopWarning) as caught:
        jaxcop.dependence(DRY_DAYS, replicates=0)
    tau, tail = (str(warning.message) for warning in caught)
    assert "not the copula's" in tau
    assert "hide the lower tail" in tail


def test_uniform_margins_are_not_ranked(float64):
    u = draw(jaxcop.Gumbel(2), 300) ** 1.2
    fit = jaxcop.fit(u, "gumbel", margins="uniform")
    best = optimize.minimize_scalar(
        lambda t: -float(jaxcop.Gumbel(t).logpdf(u).sum()), bounds=(1, 5)
    )
    assert (fit.params[0], fit.loglik) == pytest.approx((float(best.x), -float(best.fun)), abs=1e-4)
    assert jaxcop.Estimator("gumbel", margins="uniform")(u).params.tolist() == pytest.approx(
        fit.params.tolist()
    )
    with pytest.raises(InputError, match="strictly between 0 and 1"):
        jaxcop.fit(u * 2, "gumbel", margins="uniform")


@pytest.mark.parametrize("observe", [{"levels": 3}, {"floor": 0.5, "censored": (0.3, 0)}], ids=str)
def test_a_study_can_coarsen_its_samples(observe):
    entries = {
        "default": {},
        "itau": "itau",
        "test": jaxcop.GofTest("gumbel", "interval", replicates=19),
    }
    table = jaxcop.study(jaxcop.Gumbel(2), 200, entries, 128, observe=observe).table
    bias = table[table.quantity == "theta"].set_index("estimator").bias
    assert abs(bias["default"]) < 0.08 < abs(bias["itau"])
    assert table[table.quantity == "pvalue"]["mean"].item() == pytest.approx(0.5, abs=0.08)


def test_a_censored_fit_is_saved_whole(tmp_path):
    stored = jaxcop.load(ROOT / "tests" / "fixtures" / "model-v2.json")
    acme = jaxcop.load_dataset("acme")
    fresh = jaxcop.fit(acme, "gumbel", censored=acme > 0.02)
    jaxcop.save(fresh, tmp_path / "model.json")
    for loaded in (stored, jaxcop.load(tmp_path / "model.json")):
        assert loaded.estimator == fresh.estimator
        assert [*loaded.params, *loaded.stderr] == pytest.approx(
            [*fresh.params, *fresh.stderr], rel=1e-6
        )
    model = jaxcop.load(ROOT / "tests" / "fixtures" / "joint-model-v1.json")
    assert (model.copula, model.margins[0].mean()) == (jaxcop.Gumbel(2).rotated(90), 3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [(np.ones(60), "data's shape"), (np.full((60, 2), 2), "not 2"), ([[1, 0]] * 60, "Every value")],
)
def test_bad_flags_are_named(flags, message):
    with pytest.raises(InputError, match=message):
        jaxcop.fit(jaxcop.load_dataset("acme"), "gumbel", censored=flags)


def test_masks_in_a_list_count_and_dates_are_refused():
    masked = np.ma.masked_greater(draw(jaxcop.Gumbel(2), 60), 0.9)
    with pytest.warns(JaxcopWarning, match="Dropped"):
        alone, together = (
            jaxcop.fit(data, "gumbel", "itau") for data in (masked, [masked, masked])
        )
    np.testing.assert_allclose(together.params, [alone.params] * 2)
    frame = pd.DataFrame({"day": pd.date_range("2001-01-01", periods=9), "flow": np.arange(9.0)})
    for data in (frame, pl.from_pandas(frame), pl.from_pandas(frame).cast({"day": pl.Date})):
        with pytest.raises(InputError, match="'day' holds dates"):
            jaxcop.fit(data, "gumbel")


@pytest.mark.parametrize("family", ["frank", "gumbel", "clayton"])
def test_a_table_with_an_empty_cell_diverges(family):
    table = np.repeat([[0, 0], [0, 1], [1, 1]], [40, 25, 35], axis=0)
    with pytest.warns(JaxcopWarning, match="improves without end"):
        assert jaxcop.fit(table, family).status == jaxcop.Status.DIVERGED
