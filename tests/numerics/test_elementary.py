import jax
import numpy as np
import pytest
from scipy import special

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
