import jax
import numpy as np
import pytest
from jax import export
from scipy import special

import jaxcop
from jaxcop.numerics import elementary
from jaxcop.numerics.distributions import normal
from jaxcop.numerics.queue import iterate_in_queue
from jaxcop.numerics.unit import Unit

pytestmark = [pytest.mark.usefixtures("float64"), pytest.mark.versions]
RANDOM = np.random.default_rng(0)
SIZES = np.exp(np.append(RANDOM.uniform(-600, 700, 4000), RANDOM.normal(0, 2, 8000)))
UNUSUAL = [0, 1, -1, -2, 709.7, 710, -800, np.inf, -np.inf, np.nan]
POINTS = np.concatenate([SIZES, -SIZES, 1 + RANDOM.normal(0, 1e-6, 100), UNUSUAL])


@pytest.mark.parametrize("name", ["log", "log1p", "expm1", "arctan"])
def test_a_rational_function_is_good_to_a_few_units_in_the_last_place(name):
    program = jax.jit(getattr(elementary, name))
    assert "divide" in program.lower(POINTS).as_text()
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(program(POINTS), getattr(np, name)(POINTS), rtol=9e-16)


def test_a_gpu_keeps_its_own_functions():
    traced = jax.jit(lambda x: elementary.expm1(elementary.log(x))).trace(POINTS)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.log" in text and "bitcast" not in text


def test_the_gradient_of_expm1_keeps_its_digits_far_below_zero():
    np.testing.assert_allclose(jax.grad(elementary.expm1)(-50.0), np.exp(-50), rtol=1e-14)


def test_the_normal_distribution_keeps_its_digits_in_the_tails():
    z = np.linspace(-37, 5, 3001)
    p = special.ndtr(z)
    np.testing.assert_allclose(normal.from_score(z).value, p, rtol=1e-12)
    np.testing.assert_allclose(normal.score(Unit.inside(p)), special.ndtri(p), 1e-14, 1e-15)


def test_a_queue_gives_each_member_of_a_batch_its_own_result():
    def halvings(row):
        def advance(state):
            return state[0] / 2, state[1] + row.sum()

        return iterate_in_queue(lambda state: state[0] > 1, advance, (row[0], np.zeros(())))

    rows = np.exp(RANDOM.normal(0, 9, (101, 600)))
    left, total = jax.jit(jax.vmap(halvings))(rows)
    count = np.maximum(np.ceil(np.log2(rows[:, 0])), 0)
    np.testing.assert_array_equal(left, rows[:, 0] / 2**count)
    np.testing.assert_allclose(total, count * rows.sum(1))


@pytest.mark.usefixtures("float64")
def test_a_denormal_is_zero_at_any_length():
    for length in 3, 4096:
        assert jax.jit(elementary.log)(np.full(length, 1e-315))[0] == -np.inf


@pytest.mark.versions
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    "copula", [jaxcop.Gumbel(2.0), jaxcop.Student(0.5, 4.0), jaxcop.Clayton(2.0, dim=3)]
)
def test_an_export_with_symbolic_shapes(copula):
    rows = jax.ShapeDtypeStruct((*export.symbolic_shape("n"), copula.dim), np.float64)
    exported, u = export.export(jax.jit(copula.logpdf))(rows), np.full((5, copula.dim), 0.3)
    np.testing.assert_allclose(exported.call(u), copula.logpdf(u), rtol=1e-12)


@pytest.mark.versions
def test_an_x64_scope_inside_jit():
    def in_scope(u):
        with jax.enable_x64(True):
            return jaxcop.Gumbel(2.0).logpdf(u.astype(np.float64)).astype(np.float32)

    u = np.random.default_rng(0).random((4096, 2), np.float32)
    np.testing.assert_allclose(jax.jit(in_scope)(u), jaxcop.Gumbel(2.0).logpdf(u), atol=1e-4)
