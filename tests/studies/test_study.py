import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxcop
from jaxcop import Clayton, Estimator, Gumbel, InputError, JaxcopWarning


def test_the_table_summarises_the_raw_estimates():
    result = jaxcop.study(
        [Gumbel(2)], [40], ["itau", Estimator("frank", "itau")], 300, keep_estimates=True
    )
    table, raw = result.table.set_index(["estimator", "quantity"]), result.estimates
    errors = raw[raw.estimator == "itau"].theta - 2
    row = table.loc["itau", "theta"]
    assert len(errors) == 300
    expected = errors.mean(), errors.sem(), (errors**2).mean(), (errors**2).sem()
    assert (row.bias, row.mean_se, row.mse, row.mse_se) == pytest.approx(expected, rel=1e-9)
    # A misspecified family has no true parameter, and sees the very same samples.
    assert np.isnan(table.loc["Frank itau", "theta"][["true", "bias", "mse"]].astype(float)).all()
    assert table.loc["Frank itau", "tau"].mse == pytest.approx(
        table.loc["itau", "tau"].mse, rel=1e-6
    )


def test_a_replication_depends_only_on_seed_cell_and_index():
    def thetas(copulas, replications, **options):
        raw = jaxcop.study(
            copulas, 40, "itau", replications, keep_estimates=True, **options
        ).estimates
        return raw[raw.copula == "Gumbel(2)"].theta.to_numpy()

    expected = thetas([Gumbel(2)], 300)
    np.testing.assert_array_equal(thetas([Gumbel(3), Gumbel(2)], 700, chunk_size=1)[:300], expected)
    assert not np.allclose(thetas([Gumbel(2)], 300, seed=1), expected)


def test_a_users_function_sees_the_same_samples_and_compiles_once(compiled):
    def by_hand(rows):
        signs = jnp.sign(rows[:, None] - rows).prod(axis=-1)
        return {"tau": signs.sum() / (40 * 39), "mean_u": rows[:, 0].mean()}

    jaxcop.study(Clayton(1), 40, ["itau", by_hand], 200)
    before = len(compiled)
    copulas = [Clayton(theta) for theta in (2, 3, 4)]
    table = jaxcop.study(copulas, 40, ["itau", by_hand], 200).table
    assert len(compiled) == before > 0
    taus = table[table.quantity == "tau"].pivot(index="copula", columns="estimator", values="mse")
    np.testing.assert_allclose(taus.by_hand, taus.itau, rtol=1e-9)
    assert table[table.quantity == "mean_u"]["mean"].tolist() == pytest.approx([0.5] * 3, abs=0.015)


def test_a_users_linear_algebra_does_not_hang_the_threads():
    def log_determinant(rows):
        kernel = jnp.exp(-jnp.abs(rows[:, :1] - rows[:, 0])) + jnp.eye(40)
        return {"value": jnp.log(jnp.diag(jnp.linalg.cholesky(kernel))).sum()}

    table = jaxcop.study(Clayton(1), 40, log_determinant, 20_000).table
    assert table.failures[0] == 0 < table["mean"][0]


def test_failures_are_counted():
    with pytest.warns(JaxcopWarning, match="fits failed"):
        result = jaxcop.study(Gumbel(4), 5, "itau", 300, keep_estimates=True)
    diverged = result.estimates.status == jaxcop.Status.DIVERGED
    assert result.table.failures[0] == diverged.sum() > 30
    assert result.table["mean"][0] == pytest.approx(result.estimates.theta[~diverged].mean())


def test_size_and_power():
    test = jaxcop.GofTest("gumbel", "itau", replicates=60, level=0.1)
    table = jaxcop.study([Gumbel(2), Clayton(3)], 40, test, 200).table
    size, power = table[table.quantity == "rejection"]["mean"]
    assert 0.04 < size < 0.17
    assert power > 0.6


def test_names_stay_text_in_every_format():
    result = jaxcop.study(Gumbel(2), 40, {r"=a|b_{1}&<i>\x": "itau"}, 10)
    assert r"'=a|b_{1}&<i>\x" in result.to_csv()
    assert r"=a\|b\_{1}\&\<i\>\\x" in result.to_markdown()
    assert r"=a\textbar{}b\_\{1\}\&\textless{}i\textgreater{}\textbackslash{}x" in result.to_latex()
    assert "<i>" not in result._repr_html_()
    assert isinstance(result.table, pd.DataFrame)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([Gumbel], [40]), "single copulas"),
        (([Gumbel(2)], [2]), "sizes must be between 4"),
        (([Gumbel(2)], [40], ["mle"]), "Unknown method"),
        (([Gumbel(2)], [40], ["itau", "itau"]), "occurs 2 times"),
        (([Gumbel(2)], [40], ["itau"], 0), "replications"),
        (([Gumbel(2)], [40], [np.linalg.norm]), "pure JAX function"),
        (([Gumbel(2)], [40], [lambda rows: rows]), "must return"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        jaxcop.study(*arguments)
