"""The battery of tests, a user's own statistic, and the shared null distribution."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import Clayton, GofTest, Gumbel, InputError, viz
from jaxcop.engine.blocks import Block
from jaxcop.hypotheses import null_table
from jaxcop.hypotheses.statistics import STATISTICS
from jaxcop.io.plans import read_plan
from tests.support import ROOT, normal_pairs, reference

N = 40


def mean_log_density(u, copula):
    return -copula.logpdf(u).mean()


@pytest.mark.parametrize("batch", [1, 8], ids=["in NumPy", "compiled"])
def test_the_statistics_are_rs(batch):
    rows = np.broadcast_to(reference("gumbel-150"), (batch, 150, 2))
    for row in reference("gof_statistics").itertuples():
        test = jaxcop.gof(rows, row.family, "itau", statistic=row.statistic, replicates=0)
        # VineCopula, which gave the Kendall statistics, inverts tau less exactly.
        slack = 1e-4 if "kendall" in row.statistic else 1e-9
        assert test.statistic[0] == pytest.approx(row.value, abs=slack)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("batch", [1, 8], ids=["in NumPy", "compiled"])
def test_they_are_their_formulas_in_three_columns(batch):
    rows = jaxcop.JointModel(Clayton(1.0, dim=3)).sample(N)
    u = stats.rankdata(rows, axis=0) / (N + 1)
    copula = jaxcop.fit(rows, "clayton", "itau").copula
    e = np.asarray(copula.rosenblatt(u))
    chances = np.sort(stats.chi2.cdf((stats.norm.ppf(e) ** 2).sum(1), 3))

    def empirical(x):
        return (x[:, None] >= x).all(-1).mean(1)

    expected = {
        "copula-ks": N**0.5 * abs(empirical(u) - np.asarray(copula.cdf(u))).max(),
        "rosenblatt-cvm-c": ((empirical(e) - e.prod(1)) ** 2).sum(),
        "rosenblatt-ad": -N - np.arange(1, 2 * N, 2) @ np.log(chances * (1 - chances[::-1])) / N,
    }
    for name, value in expected.items():
        test = jaxcop.gof(np.stack([rows] * batch), "clayton", "itau", statistic=name, replicates=0)
        assert test.statistic[0] == pytest.approx(value, rel=1e-9)


def test_a_users_statistic_sees_the_rotated_copula_and_is_bootstrapped():
    def by_hand(u, copula):
        return (((u[:, None] >= u).all(-1).mean(1, dtype=float) - copula.cdf(u)) ** 2).sum()

    rows = normal_pairs(0.4, N)
    own, named = (
        jaxcop.gof(rows, "clayton", "itau", statistic=x, replicates=99)
        for x in (by_hand, "copula-cvm")
    )
    assert (own.name, own.statistic, own.pvalue) == (
        "by_hand",
        pytest.approx(named.statistic),
        named.pvalue,
    )
    turned = jaxcop.gof(rows * [-1, 1], "clayton-90", statistic=mean_log_density, replicates=0)
    assert turned.statistic == pytest.approx(turned.fit.objective)
    for statistic, message in (
        (lambda u, c: u, "one number"),
        (lambda u, c: np.sum(np.asarray(u)), "pure JAX"),
    ):
        with pytest.raises(InputError, match=message):
            jaxcop.gof(rows, "clayton", statistic=statistic)
    with pytest.raises(InputError, match="heavy ties"):
        jaxcop.gof(rows.round(), "clayton", statistic=by_hand)


@pytest.mark.parametrize("observe", [None, {"levels": 300}])
def test_tests_of_one_null_share_their_fits_and_keep_their_results(monkeypatch, observe):
    tests = [
        GofTest("gumbel", "itau", statistic=x, replicates=20)
        for x in ("copula-ks", "kendall-cvm", mean_log_density)
    ]
    solves, solve = [], Block.solve
    monkeypatch.setattr(Block, "solve", lambda *arguments: solves.append(1) or solve(*arguments))
    alone = jaxcop.study(Gumbel(2.0), N, tests[1], 16, observe=observe).table
    count = len(solves)
    together = jaxcop.study(Gumbel(2.0), N, tests, 16, observe=observe).table
    assert together["mean"][2:4].tolist() == alone["mean"].tolist()
    assert len(solves) - count <= count * (1 if observe is None else 2)


@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore:.*bound")
def test_a_shared_table_gives_the_full_bootstraps_pvalues():
    batch = normal_pairs(np.linspace(0.02, 0.7, 32)[:, None], 32, N)
    shared, full = (
        jaxcop.gof(batch, "gumbel", "itau", replicates=4000, bootstrap=x)
        for x in ("shared", "full")
    )
    assert (
        abs(shared.pvalue - full.pvalue).max() < 0.035
        and abs((shared.pvalue - full.pvalue).mean()) < 0.006
    )
    assert shared.replicates == 16_000


@pytest.mark.heavy
def test_its_own_error_is_in_a_studys_and_a_checkpoint_keeps_it(tmp_path, monkeypatch):
    test = GofTest("clayton", "itau", statistic="copula-cvm", bootstrap="shared")

    def run():
        return jaxcop.study([Clayton(1.0), jaxcop.Frank(3.0)], N, test, 4000, checkpoint=tmp_path)

    result = run()
    size, power = result.table.query("quantity == 'rejection'").itertuples()
    assert 0.03 < size.mean < 0.07 < 0.15 < power.mean
    assert 1.01 < power.mean_se / np.sqrt(power.mean * (1 - power.mean) / 3999) < 2
    assert viz.plot_power(result).containers[1].lines[0].get_ydata() == power.mean
    with pytest.raises(InputError, match="plot_power"):
        viz.plot_mse(result, "rejection")

    null_table._slot.cache_clear()
    monkeypatch.setattr(null_table, "Worlds", None)
    for chunk in list(tmp_path.glob("cell*"))[::3]:
        chunk.unlink()
    np.testing.assert_allclose(run().table.mean_se, result.table.mean_se, rtol=1e-9)


@pytest.mark.parametrize(
    ("family", "options", "decimals", "message"),
    [
        ("bb1", {}, 9, "one free parameter"),
        ("gumbel", {}, 2, "tied"),
        ("gumbel", {"serial": True}, 9, "serially dependent"),
        ("gumbel", {"censored": np.eye(N, 2)}, 9, "censored"),
    ],
)
def test_sharing_is_refused_where_the_null_law_depends_on_more(family, options, decimals, message):
    with pytest.raises(InputError, match=message):
        jaxcop.gof(normal_pairs(0.4, N).round(decimals), family, bootstrap="shared", **options)


def test_a_study_refuses_to_share_under_ties():
    rounded = jaxcop.Scenario(lambda key, n: jnp.round(Gumbel(2.0).sample(key, n), 2))
    with pytest.raises(InputError, match="tied"):
        jaxcop.study(rounded, N, GofTest("gumbel", "itau", bootstrap="shared"), 10)


def test_the_power_studys_plan_has_the_whole_design():
    plan = read_plan(ROOT / "examples" / "power.toml")
    assert len(plan["copulas"]) == 18 and len(plan["estimators"]) == 6 * len(STATISTICS) == 42
    assert plan["copulas"]["Student, tau 0.5"].params == pytest.approx([0.5**0.5, 4])
