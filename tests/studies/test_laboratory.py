"""Any truth, any estimator, and the measures of a methods paper."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import Clayton, Estimator, Gumbel, InputError, JaxcopWarning, Scenario, on_host, viz
from jaxcop.cli import main

N = 40


def contaminated(key, n):
    clean, noise, which = jax.random.split(key, 3)
    is_noise = jax.random.uniform(which, (n, 1)) < 0.2
    return jnp.where(is_noise, jax.random.uniform(noise, (n, 2)), Clayton(2.0).sample(clean, n))


def by_scipy(rows):
    return {"tau": stats.kendalltau(*rows.T).statistic}


def rows_of(result, quantity="tau"):
    return result.table[result.table.quantity == quantity].set_index("estimator")


def test_a_scenario_is_judged_against_its_targets():
    dirty = Scenario(contaminated, true={"tau": 0.5, "theta": 2.0, "rho": 0.68}, family="clayton")
    estimators = {"itau": "itau", "frank": Estimator("frank", "itau"), "scipy": on_host(by_scipy)}
    result = jaxcop.study({"clean": Clayton(2.0), "dirty": dirty}, N, estimators, 200)
    assert result.table.copula.unique().tolist() == ["clean", "dirty"]
    bias = result.pivot("tau", "bias")
    np.testing.assert_allclose(bias.itau, bias.scipy, atol=1e-12)
    # Two clean rows give 0.5, and a clean row with a noisy one gives a third of rho.
    assert bias.itau.tolist() == pytest.approx([0, 0.64 * 0.5 + 0.32 * 0.682 / 3 - 0.5], abs=0.025)
    assert result.pivot("theta", "true").loc["dirty", N].isna().tolist() == [False, True]
    assert result.pivot("rho", "bias").itau.item() < -0.08


def test_a_function_takes_a_key_and_gives_vectors():
    def noisy(rows, key):
        rho = jnp.corrcoef(jaxcop.pseudo_observations(rows).T)[0, 1]
        return {"noise": jax.random.normal(key, (2,)), "rho": rho}

    def on_numpy(rows, key):
        return np.array([np.random.default_rng(key).normal(), rows[0, 0]])

    def run(**options):
        return jaxcop.study(
            Gumbel(2.0), N, [noisy, on_host(on_numpy)], 300, keep_estimates=True, **options
        )

    result = run()
    assert result.table.quantity.tolist() == ["noise_0", "noise_1", "rho", "value_0", "value_1"]
    assert result.estimates[["noise_0", "value_0"]].std().tolist() == pytest.approx(
        [1, 1], abs=0.12
    )
    assert rows_of(result, "rho")["true"].item() == pytest.approx(0.6822, abs=1e-4)
    assert result.estimates.equals(run(chunk_size=1).estimates)


def test_a_joint_model_gives_its_margins_to_the_copulas_own_samples():
    model = jaxcop.JointModel(Gumbel(2.0), [stats.norm(10), stats.expon(scale=3)])
    result = jaxcop.study(
        [Gumbel(2.0), model], N, {"itau": "itau", "own": lambda x: {"mean": x.mean(0)}}, 200
    )
    plain, with_margins = result.pivot("tau").itau
    assert plain == pytest.approx(with_margins)
    assert result.pivot("mean_1").own.tolist() == pytest.approx([0.5, 3], rel=0.04)


def test_an_exception_on_the_host_is_a_failure_whose_message_is_kept(tmp_path):
    def fussy(rows):
        if rows[0, 0] < 0.7:
            raise ValueError(f"{rows[0, 0]:.6f} is too small")
        return by_scipy(rows)

    def run():
        estimators = {
            "fussy": on_host(fussy),
            "first": lambda x: {"u": x[0, 0]},
            "never": on_host(np.linalg.inv),
        }
        with pytest.warns(JaxcopWarning, match="fussy raised ValueError: .* is too small"):
            return jaxcop.study(
                Gumbel(2.0), N, estimators, 300, keep_estimates=True, checkpoint=tmp_path
            )

    for result in (run(), run()):
        first = result.estimates.u.dropna()
        assert rows_of(result).failures.tolist() == [(first < 0.7).sum(), 300]
        assert (
            result.messages["fussy"] == f"ValueError: {first[first < 0.7].iloc[0]:.6f} is too small"
        )


def test_a_checkpoint_notices_another_function_or_target(tmp_path):
    def run(shift, tau):
        truth = Scenario(Clayton(2.0), {"tau": tau})
        return jaxcop.study(
            truth, N, on_host(lambda x: {"tau": x[0, 0] + shift}), 9, checkpoint=tmp_path
        )

    assert run(0, 0.5).table.equals(run(0, 0.5).table)
    for changed in (1, 0.5), (0, 0.4):
        with pytest.raises(InputError, match="another plan"):
            run(*changed)


def test_a_level_gives_the_measures_of_the_fits_own_intervals():
    seen = []

    def mean(rows):
        return {"u": rows[:, 0].mean(), "u_se": rows[:, 0].std(ddof=1) / N**0.5}

    estimators = {
        "mpl": "mpl",
        "mean": mean,
        "seen": on_host(lambda x: seen.append(x) or {"zero": 0}),
    }
    truth = Scenario(Gumbel(2.0), {"theta": 2, "tau": 0.5, "u": 0.5})
    result = jaxcop.study(truth, N, estimators, 128, level=0.9, keep_estimates=True)
    fit = jaxcop.fit(np.array(seen[-128:]), "gumbel")
    low, high = fit.intervals(0.9)["tau"].T
    tau, theta, own = (rows_of(result, x).iloc[0] for x in ("tau", "theta", "u"))
    expected = ((low < 0.5) & (high > 0.5)).mean(), (high - low).mean(), fit.tau.std(ddof=1)
    assert (tau.coverage, tau.width, tau.empirical_se) == pytest.approx(expected, rel=1e-5)
    assert theta.model_se == pytest.approx(np.sqrt((fit.stderr**2).mean()), rel=1e-5)
    assert tau.model_se == pytest.approx(np.sqrt((fit.stderr**2 / fit.params**4).mean()), rel=1e-4)
    assert tau.coverage_se == pytest.approx(np.sqrt(tau.coverage * (1 - tau.coverage) / 128))
    assert own.model_se == pytest.approx((12 * N) ** -0.5, rel=0.03) and 0.8 < own.coverage < 0.97
    assert "u_se" in result.estimates and "u_se" not in result.table.quantity.tolist()


@pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning")
@pytest.mark.parametrize(
    ("truth", "method"), [(jaxcop.BB1(1.0, 1.5), "mpl"), (Gumbel(2.0), "cvm")], ids=str
)
def test_errors_by_the_delta_method_and_by_a_bootstrap_match_the_spread(truth, method):
    tau = rows_of(jaxcop.study(truth, 100, method, 64, level=0.95)).iloc[0]
    assert 0.75 < tau.model_se / tau.empirical_se < 1.35 and tau.coverage > 0.84


def test_serial_estimators_allow_for_a_series():
    def series(key, n):
        shocks = jax.random.normal(key, (n + 50, 2)) @ np.linalg.cholesky([[1, 0.7], [0.7, 1]]).T
        return jax.lax.scan(lambda x, shock: (0.8 * x + shock,) * 2, jnp.zeros(2), shocks)[1][50:]

    truth = Scenario(series, jaxcop.Gaussian(0.7))
    estimators = {"plain": "itau", "serial": {"method": "itau", "serial": True}}
    plain, serial = rows_of(jaxcop.study(truth, 256, estimators, 128, level=0.95)).coverage
    assert plain < 0.8 and serial > 0.86


def test_rows_may_come_with_covariates_flags_and_weights():
    def patients(key, n):
        x = jnp.arange(n) % 2
        low, high = (Clayton(theta).sample(key, n) for theta in (2 / 3, 2.0))
        rows = jnp.where(x[:, None], high, low)
        return {
            "data": rows.clip(max=0.8),
            "censored": rows > 0.8,
            "covariates": x,
            "weights": jnp.ones(n),
        }

    truth = Scenario(patients, {"intercept": -np.log(3), "x1": np.log(3)}, "clayton")
    estimators = {"fit": {}, "own": lambda sample: {"lost": sample["censored"].mean()}}
    table = jaxcop.study(truth, 400, estimators, 32, level=0.95).table.set_index("quantity")
    slope = table.loc["x1"]
    assert abs(slope.bias) < 3 * slope.mean_se and slope.coverage > 0.8
    assert table["mean"][["tau", "lost"]].tolist() == pytest.approx([0.375, 0.2], abs=0.025)


def test_a_selector_chooses_as_select_does():
    seen = []
    estimators = [
        jaxcop.Selector(["Gumbel", jaxcop.Frank]),
        on_host(lambda x: seen.append(x) or 0.0),
    ]
    table = jaxcop.study(Gumbel(2.0), N, estimators, 64).table
    best = jaxcop.select(np.array(seen[-64:]), ["gumbel", "frank"]).best
    share = np.mean([fit.estimator.family is Gumbel for fit in best])
    assert table.quantity[:2].tolist() == ["Gumbel", "Frank"]
    assert table["mean"][:2].tolist() == pytest.approx([share, 1 - share]) and 0.5 < share < 1


@pytest.fixture(scope="module")
def rivals():
    estimators = {
        "mpl": "mpl",
        "a|b": "itau",
        "half": on_host(lambda x: by_scipy(x) if x[0, 0] < 0.5 else {"tau": np.nan}),
    }
    with pytest.warns(JaxcopWarning, match="failed"):
        return jaxcop.study(
            [Gumbel(2.0), Gumbel(3.0), Clayton(2.0)], N, estimators, 200, keep_estimates=True
        )


@pytest.mark.parametrize("other", ["a|b", "half"])
def test_a_comparison_is_paired(rivals, other):
    found = rivals.compare("mpl", other).query("quantity == 'tau'").iloc[0]
    raw = rivals.estimates.query("copula == 'Gumbel(2)'").pivot(
        index="replication", columns="estimator", values="tau"
    )
    a, b = ((raw[["mpl", other]].dropna() - 0.5) ** 2).to_numpy().T
    ratio = a.mean() / b.mean()
    expected = (a - b).mean(), stats.sem(a - b), ratio, stats.sem(a - ratio * b) / b.mean()
    assert found.iloc[3:].tolist() == pytest.approx(expected, rel=1e-8)


def test_a_table_for_a_paper_has_even_digits_and_shows_failures(rivals):
    row = rows_of(rivals).loc["mpl"].iloc[0]
    head, _, first, *_ = rivals.to_markdown("tau", "bias", digits=3).splitlines()
    assert head == r"| copula | n | mpl | a\|b | half |" and "failed" in first
    assert first.startswith(f"| Gumbel(2) | 40 | {row.bias:.3f} ({row.mean_se:.3f}) |")
    latex = rivals.to_latex("tau", errors=False)
    assert latex.startswith(r"\begin{tabular}{lrrrr}") and f"& {row.mse:.4f} &" in latex
    with pytest.raises(InputError, match="measure"):
        rivals.to_latex("tau", "coverage")


def test_plots_show_every_cell_and_join_only_one_family(rivals):
    lengths = [len(bars.lines[0].get_xdata()) for bars in viz.plot_mse(rivals, "tau").containers]
    assert lengths == [2, 1] * 3
    ticks = viz.plot_estimates(rivals, "theta").get_xticklabels()
    assert [tick.get_text() for tick in ticks] == [
        f"{x}, n = 40" for x in rivals.table.copula.unique()
    ]
    with pytest.raises(InputError, match="no GofTest"):
        viz.plot_power(rivals)


def test_a_plan_holds_labels_targets_selectors_and_a_level(tmp_path, capsys):
    (plan := tmp_path / "plan.toml").write_text("""
        replications = 64
        sizes = [40]
        level = 0.9
        precision = "float32"
        estimators = ["itau"]
        selectors = [{ families = ["gumbel", "frank"], criterion = "bic" }]
        [[copulas]]
        family = "clayton"
        tau = [0.2, 0.5]
        label = "tau {tau}"
        true = { tau = 0.5 }
        fit = "gumbel"
    """)
    with pytest.raises(SystemExit):
        main(["study", str(plan), "--quantity", "tau", "--measure", "coverage", "--format", "csv"])
    head, *rows = (line.split(",") for line in capsys.readouterr().out.splitlines())
    assert head == ["copula", "n", "itau"] and [row[0] for row in rows] == ["tau 0.2", "tau 0.5"]
    assert float(rows[0][2]) < 0.5 < 0.8 < float(rows[1][2])


@pytest.mark.parametrize(
    ("truth", "options", "message"),
    [
        (Scenario(contaminated), {}, "names no family"),
        (Scenario(lambda key, n: jnp.zeros((n, 2))[1:]), {}, r"data of shape \(40, d\)"),
        (Scenario(lambda key, n: {"rows": 1}), {}, "part of a sample"),
        (
            Scenario(lambda key, n: {"data": jnp.ones((n, 2)), "weights": jnp.ones(3)}),
            {},
            "weights of shape",
        ),
        (Scenario(lambda key, n: np.asarray(contaminated(key, n))), {}, "pure JAX function"),
        (Scenario(Gumbel(2.0), {"tau": "half"}), {}, "true holds numbers"),
        (Scenario(contaminated, family="clayton"), {"observe": {"levels": 5}}, "its own rows"),
        (Gumbel(2.0), {"level": 95}, "level"),
    ],
)
def test_a_mistake_is_named(truth, options, message):
    with pytest.raises(InputError, match=message):
        jaxcop.study(truth, N, "itau", 10, **options)
