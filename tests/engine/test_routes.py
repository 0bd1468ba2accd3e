"""Small work runs in NumPy: it agrees with whole programs, and compiles little."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop.copulas.copula import open_uniforms
from jaxcop.copulas.family import Family
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block
from jaxcop.estimation import routes
from jaxcop.estimation.solvers import parametric
from jaxcop.measuring.tails import _library
from jaxcop.numerics.sorting.ordering import rank_spans
from jaxcop.runtime.keys import key_of, stream, uniforms_of
from jaxcop.runtime.lanes import Lanes
from tests.support import normal_pairs

pytestmark = pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning")
DATA = np.round(normal_pairs(0.4, 600), 2)


def both_ways(monkeypatch, compute):
    solved_in_numpy, solve = [], Block.solve

    def spy(block, start):
        solved_in_numpy.append(block.route.in_numpy)
        return solve(block, start)

    monkeypatch.setattr(Block, "solve", spy)
    in_numpy = compute()
    assert set(solved_in_numpy) == {True}
    solved_in_numpy.clear()
    monkeypatch.setattr(routes, "NUMPY_ROWS", 0)
    compiled = compute()
    assert set(solved_in_numpy) == {False}
    return in_numpy, compiled


@pytest.mark.parametrize(
    ("family", "method", "options"),
    [
        ("joe-180", "mpl", {}),
        ("bb7", "mpl", {}),
        ("scaledcotangent", "mpl", {}),
        ("nelsen11-90", "mpl", {}),
        ("frank", "itau", {}),
        ("gumbel", "irho", {}),
        ("bb1", "moments", {}),
        ("clayton", "cvm-copula", {"cvm_weight": "lower"}),
        ("gumbel", "cvm-bernstein", {}),
        ("bezier", "cvm", {"measure": "grid"}),
        ("bezier", "mpl", {"degree": 10}),
    ],
)
def test_a_fit_is_the_same_both_ways(monkeypatch, family, method, options):
    def compute():
        fit = jaxcop.fit(DATA, family, method, **options)
        errors = fit.stderr if method in ("mpl", "itau") and fit.status == 0 and not options else []
        return np.hstack([fit.status, fit.objective, fit.params, fit.tau, errors])

    np.testing.assert_allclose(*both_ways(monkeypatch, compute), rtol=2e-5, atol=2e-6)


@pytest.mark.parametrize(
    ("family", "method", "dim"),
    [("joe", "mpl", 2), ("frank", "itau", 2), ("gumbel", "cvm", 3), ("clayton", "interval", 2)],
)
def test_a_fit_with_weights_is_the_same_both_ways(monkeypatch, family, method, dim):
    rows = np.column_stack([DATA, DATA.sum(1) + DATA[::-1, 0]])[:, :dim]

    def compute():
        fit = jaxcop.fit(rows, family, method, weights=np.arange(600) % 7)
        return np.hstack([fit.objective, fit.params, [] if method == "cvm" else fit.stderr])

    np.testing.assert_allclose(*both_ways(monkeypatch, compute), rtol=2e-5)


@pytest.mark.parametrize("method", ["mpl", "itau"])
def test_a_matrix_is_fitted_and_tested_the_same_both_ways(monkeypatch, method):
    rows = jaxcop.JointModel(jaxcop.Student(0.5, 4.0, dim=3)).sample(600)

    def compute():
        test = jaxcop.gof(rows, "student", method, replicates=20 * (method == "itau"))
        return np.hstack([test.fit.params, test.fit.stderr, test.statistic, test.pvalue])

    np.testing.assert_allclose(*both_ways(monkeypatch, compute), rtol=2e-4)


@pytest.mark.parametrize(
    ("model", "dim", "options"),
    [("gumbel", 2, ["covariates", "censored"]), ("clayton", 3, ["tree"]), ("student", 7, [])],
)
def test_another_length_or_weights_compile_nothing(compiled, model, dim, options):
    def fit(n, **more):
        rows = jaxcop.JointModel(jaxcop.Gumbel(2.0, dim=dim)).sample(n)
        given = {"covariates": np.arange(n) % 3, "censored": rows > 0.8, "tree": [0, [1, 2]]}
        found = jaxcop.fit(rows, model, **{name: given[name] for name in options}, **more)
        assert found.converged and np.isfinite(found.stderr).all()

    fit(450)
    compiled.clear()
    fit(1300, weights=1 + np.arange(1300) % 3)
    assert compiled == []


def test_a_test_of_three_tied_columns_is_the_same_both_ways(monkeypatch):
    def compute():
        rows = np.column_stack([DATA, DATA.sum(1) + DATA[::-1, 0]])[:140].round(1)
        test = jaxcop.gof(rows, "clayton-180", "itau", replicates=70)
        return test.statistic, test.pvalue

    np.testing.assert_allclose(*both_ways(monkeypatch, compute), rtol=1e-8)


def test_bootstraps_are_the_same_both_ways(monkeypatch):
    def compute():
        test = jaxcop.gof(DATA, "frank", "itau", replicates=70, seed=3)
        return np.hstack(
            [test.statistic, test.pvalue, jaxcop.kendall_band(DATA, replicates=70).low]
        )

    np.testing.assert_allclose(*both_ways(monkeypatch, compute), rtol=1e-8)


@pytest.mark.parametrize(
    ("verb", "most"),
    [(lambda data: repr(jaxcop.fit(data, "gumbel")), 2), (jaxcop.select, 51), (jaxcop.analyze, 50)],
    ids=["fit", "select", "analyze"],
)
def test_few_programs_are_compiled_and_none_for_another_file(compiled, caplog, verb, most):
    _library.cache_clear()
    verb(normal_pairs(0.3, 1500))
    assert 0 < len(compiled) <= most
    # JAX's own log also reveals programs that bypass jaxcop's compiler.
    jax.config.update("jax_log_compiles", True)
    try:
        verb(np.round(normal_pairs(-0.5, 1031), 2))
        verb(normal_pairs(0.6, 2000))
    finally:
        jax.config.update("jax_log_compiles", False)
    assert "Compiling" not in caplog.text


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("tied", [True, False])
def test_numpy_and_xla_give_the_same_ranks(tied):
    """Also of values that differ only in their last bits, which neither sort's keys hold."""
    generator = np.random.default_rng(0)
    values = generator.normal(size=(4, 700))
    values[1] = 1 + generator.permutation(700) * 2.0**-52
    values[2, :350] = -np.nextafter(abs(values[2, 350:]), 9)
    values[2, 350:] = -abs(values[2, 350:])
    if tied:
        values[3] = np.round(values[3]) * generator.choice([-1, 1], 700)
        values[0, :9] = np.inf
    for below, through in (
        rank_spans(values, tied),
        jax.vmap(lambda v: rank_spans(v, tied))(values),
    ):
        np.testing.assert_array_equal(below, stats.rankdata(values, "min", axis=1) - 1)
        assert not tied or np.array_equal(through, stats.rankdata(values, "max", axis=1))


@pytest.mark.versions
@pytest.mark.usefixtures("float64")
def test_a_blocks_uniform_numbers_are_jaxs_own():
    key, index = stream(7, "label"), np.uint32(2**32 - 3)
    expected = open_uniforms(key_of(key, index), (2, 75))
    np.testing.assert_array_equal(
        jax.jit(uniforms_of, static_argnums=0)((2, 75), key, index), expected
    )


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("family", "rows"),
    [("clayton", 25), ("clayton", 100), ("gumbel-180", 210), ("frank", 31), ("joe", 50)],
)
def test_the_attempts_of_a_batch_agree_with_newtons_method(family, rows):
    batch = normal_pairs(np.linspace(-0.5, 0.97, 500)[:, None], 500, rows)
    batch[:200:7] = batch[:200:7].round(2)  # only the later blocks can use the table
    batch[200::2, :, 1] *= np.where(family == "frank", -1, 1)
    quick, newton = jaxcop.fit(batch, family), jax.vmap(jaxcop.Estimator(family))(batch)
    np.testing.assert_array_equal(quick.status, newton.status)
    np.testing.assert_allclose(quick.params, newton.params, rtol=3e-7, atol=3e-7)


@pytest.mark.versions
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("truth", [jaxcop.Clayton(2.0), jaxcop.Frank(-9.0)], ids=repr)
@pytest.mark.parametrize("is_tied", [False, True], ids=["from the table", "by interpolation"])
def test_ordinary_samples_are_fitted_without_newtons_method(monkeypatch, truth, is_tied):
    monkeypatch.setattr(parametric, "by_newton", None)
    if is_tied:
        monkeypatch.setattr(parametric, "by_lattice", None)
    batch = jaxcop.JointModel(truth).sample(8 * 100).reshape(8, 100, 2)
    batch[0, 0] = batch[0, int(is_tied)]
    fit = jaxcop.fit(batch, type(truth))

    def loglik(theta, rows):
        return type(truth)(theta).logpdf(rows).sum()

    pseudo = stats.rankdata(batch, axis=1) / 101
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(loglik)))(fit.params[:, 0], pseudo)
    np.testing.assert_allclose(fit.loglik, values, rtol=1e-10)
    np.testing.assert_allclose(slopes, 0, atol=1e-7)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("truth", [jaxcop.Clayton(25.0), jaxcop.Joe(25.0)], ids=repr)
def test_the_tables_products_do_not_overflow_under_strong_dependence(monkeypatch, truth):
    monkeypatch.setattr(parametric, "by_newton", None)
    monkeypatch.setattr(parametric, "by_interpolation", None)
    batch = jaxcop.JointModel(truth).sample(8 * 101).reshape(8, 101, 2)
    fit, pseudo = jaxcop.fit(batch, type(truth)), stats.rankdata(batch, axis=1) / 102
    exact = jax.vmap(lambda theta, rows: type(truth)(theta).logpdf(rows).sum())
    np.testing.assert_allclose(fit.loglik, exact(fit.params[:, 0], pseudo), rtol=1e-10)


def test_interpolation_does_not_hide_an_unbounded_likelihood():
    """The ranks agree but for the ends, which are swapped and so keep the corner empty."""
    first = np.arange(100.0)
    second = first + np.random.default_rng(0).normal(0, 1, (8, 100))
    second[:, :25], second[:, 75:] = 999 - first[:25], -first[75:]
    fit = jaxcop.fit(np.stack(np.broadcast_arrays(first, second), -1), "clayton")
    assert (fit.status == jaxcop.Status.UNBOUNDED).all()


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("family", [jaxcop.Clayton, jaxcop.Gumbel, jaxcop.Frank, jaxcop.Joe])
def test_a_split_density_is_the_familys_own(family):
    split, points = Family(family).hints.split_density, np.random.default_rng(0).random((2, 50))
    for theta in np.array([1.0, 1.7, 25.0]):
        tables, margins = split.of_one_rank(theta, points)
        powers, rest = split.of_both(theta, *tables)
        joint = rest + sum(exponent * np.log(base) for exponent, base in powers)
        np.testing.assert_allclose(
            joint + margins.sum(0), family(theta).logpdf(points.T), atol=1e-9
        )


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("in_float32", [False, True])
def test_draws_are_ranked_exactly_and_a_nan_spoils_its_sample(in_float32):
    values = np.random.default_rng(0).normal(size=(32, 2, 150)).astype(np.float32).astype(float)
    values[1, 0, :2], values[2, 1, :3], values[3, 0] = [1e9, 1e8], [1e-20, -1e-20, 0], 1
    values[4, 0, 8], values[5, 1, 77] = values[4, 0, 0], np.nan
    ranks = (
        Lanes.for_items(150)
        .rounded(in_float32)
        .map(Ranks.of_continuous, values, workload="counting")
    )
    assert np.flatnonzero(~np.asarray(ranks.usable)).tolist() == [3, 5]
    plain = [0, 1, 4, *range(6, 32)] + [2] * (not in_float32)
    np.testing.assert_array_equal(
        np.asarray(ranks.below)[plain], stats.rankdata(values, "ordinal", axis=-1)[plain] - 1
    )
