import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcop.runtime.programs import compiler
from jaxcop.runtime.programs.compiler import Program


@pytest.mark.versions
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("name", ["log", "log1p", "expm1", "exp", "tanh", "sqrt"])
def test_a_function_of_x_and_of_a_multiple_of_x_stay_apart(name):
    def twins(x):
        return getattr(jnp, name)(x) - 3 * getattr(jnp, name)(x / 2)

    x, f = np.linspace(0.01, 0.4, 8192), getattr(np, name)
    found = Program(twins, (), tuple(jax.devices("cpu")[:1]), "formulas")(x)
    np.testing.assert_allclose(found, f(x) - 3 * f(x / 2), rtol=1e-12, atol=1e-14)


@pytest.mark.usefixtures("float64")
def test_other_programs_keep_the_vector_library():
    def apart(x):
        return jnp.log(x) - jnp.log(1 - x)

    text = jax.jit(apart).lower(np.zeros(8192)).compile(compiler.CPU_OPTIONS["formulas"]).as_text()
    assert "ynn_fusion" in text and not compiler.confuses_vector_library(text)
