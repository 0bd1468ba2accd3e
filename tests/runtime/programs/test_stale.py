"""A kept program never stands in for code or values that have changed."""

import sys
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxcop
from jaxcop.runtime.programs import fingerprint
from tests.support import normal_pairs

DATA = normal_pairs(0.4, 60)
SCALE, TABLE = 1.0, np.ones(3)
HERE = sys.modules[__name__]


def mean_of(estimator, **options):
    return jaxcop.study(jaxcop.Clayton(2), 30, [estimator], 8, **options).table["mean"][0]


def test_a_studys_function_reads_its_values_anew(monkeypatch, tmp_path, compiled):
    def scaled(rows):
        return {"mean": SCALE * jnp.sum(TABLE * rows.mean())}

    first, count = mean_of(scaled), len(compiled)
    assert (mean_of(scaled), len(compiled)) == (first, count)
    monkeypatch.setattr(HERE, "SCALE", 2.0)
    assert mean_of(scaled, checkpoint=tmp_path) == pytest.approx(2 * first)
    monkeypatch.setattr(HERE, "TABLE", np.full(3, 1.5))
    assert mean_of(scaled) == pytest.approx(3 * first)


def test_a_callable_tuple_is_known_by_its_code(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXCOP_CACHE", "1")
    monkeypatch.setenv("JAXCOP_CACHE_DIR", str(tmp_path / "store"))

    class Scaled(NamedTuple):
        factor: float

        def __call__(self, rows):
            return {"mean": self.factor * rows.mean()}

    assert fingerprint.fingerprint(Scaled(1.0)) is None
    first = mean_of(Scaled(1.0))
    Scaled.__call__ = lambda self, rows: {"mean": rows.mean() + self.factor}
    assert mean_of(Scaled(1.0)) == pytest.approx(first + 1)


@pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning")
def test_so_do_a_weight_function_and_an_optimiser(monkeypatch):
    weighted = jaxcop.Estimator("gumbel", "cvm", cvm_weight=lambda t: SCALE + 0 * t)
    solver = optax.sgd(lambda _: 0.1 * SCALE)

    def results():
        descended = jaxcop.fit(DATA, "gumbel", "cvm", solver=solver, steps=2).params[0]
        return jaxcop.fit(DATA, weighted).objective, weighted(DATA).objective, descended

    before = results()
    monkeypatch.setattr(HERE, "SCALE", 2.0)
    after = results()
    np.testing.assert_allclose(after[:2], 2 * np.array(before[:2]), rtol=1e-3)
    assert after[2] != before[2]


def test_so_does_a_familys_generator(monkeypatch):
    class Stretched(jaxcop.Archimedean):
        parameters: ClassVar = {"theta": jaxcop.Range(1)}

        def generator(self, t):
            return (-jnp.log(t)) ** (SCALE * self.theta)

    copula = Stretched(2.0)

    def results():
        theta = jaxcop.fit(DATA, Stretched, "itau").params[0]
        return 1 / (1 - copula.tau), 1 / Stretched.from_tau(0.6).theta, 1 / theta

    before = results()
    monkeypatch.setattr(HERE, "SCALE", 1.25)
    np.testing.assert_allclose(results(), 1.25 * np.array(before), rtol=1e-4)
