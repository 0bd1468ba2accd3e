import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import Clayton, Frank, Gaussian, Gumbel, InputError, JointModel, Student, Vine
from tests.own_copulas import ByCdf

pytestmark = pytest.mark.usefixtures("float64")

TAWN = jaxcop.Khoudraji(Gumbel(3.0), (0.4, 0.9))
EDGES = {
    (3, 1): Gumbel(2.0).rotated(180),
    (1, 2): TAWN.rotated(90),
    (0, 1): Student(0.5, 4.0),
    (2, 3, 1): Clayton(1.0).rotated(270),
    (0, 3, 1): Frank(-3.0),
    (2, 0, 1, 3): TAWN,
}
VINE, U = Vine(EDGES), np.random.default_rng(0).uniform(0.02, 0.98, (40, 4))
# Its correlations are 0.6, 0.5 and 0.6 * 0.5 - 0.4 * sqrt(0.64 * 0.75).
NORMAL = Vine({(0, 1): Gaussian(0.6), (1, 2): Gaussian(0.5), (0, 2, 1): Gaussian(-0.4)})
MATRIX = Gaussian([[1, 0.6, far := 0.3 - 0.4 * 0.48**0.5], [0.6, 1, 0.5], [far, 0.5, 1]])


def test_it_agrees_with_pyvinecopulib_both_ways():
    pytest.importorskip("pyvinecopulib")
    peer = VINE.to_vinecopulib()
    for vine in VINE, Vine.from_vinecopulib(peer):
        np.testing.assert_allclose(vine.logpdf(U), np.log(peer.pdf(U)), atol=1e-8)
        np.testing.assert_allclose(vine.rosenblatt(U), peer.rosenblatt(U), atol=1e-8)
    np.testing.assert_allclose(VINE.inverse_rosenblatt(U), peer.inverse_rosenblatt(U), atol=1e-8)
    short = Vine(
        {
            (0, 1): jaxcop.BB7(1.5, 2.0),
            (2, 1): jaxcop.BB8(3.0, 0.7).rotated(90),
            (2, 3): Gaussian(0.3).rotated(90),
        }
    )
    np.testing.assert_allclose(short.pdf(U), short.to_vinecopulib().pdf(U), rtol=1e-8)
    assert Vine.from_vinecopulib(short.to_vinecopulib()).order == short.order
    with pytest.raises(InputError, match=r"no family for the edge \(0, 1\)"):
        Vine({(0, 1): jaxcop.AMH(0.5)}).to_vinecopulib()


def test_a_vine_of_gaussian_pairs_is_gaussian():
    u = np.vstack([U[:5, :3], [1e-12, 1 - 1e-12, 0.5]])
    np.testing.assert_allclose(NORMAL.logpdf(u), MATRIX.logpdf(u), rtol=1e-9)
    np.testing.assert_allclose(NORMAL.rosenblatt(u), MATRIX.rosenblatt(u), rtol=1e-9)
    np.testing.assert_allclose(
        NORMAL.conditional_quantile(u[:5]), MATRIX.conditional_quantile(u[:5])
    )
    np.testing.assert_allclose(NORMAL.cdf(u[:5]), MATRIX.cdf(u[:5]), rtol=2e-3)
    np.testing.assert_allclose(NORMAL.tau, MATRIX.tau, atol=0.01)
    assert NORMAL.tau[0, 1] == pytest.approx(float(MATRIX.tau[0, 1]))


def test_gradients_in_every_parameter():
    vine = Vine(
        {
            (0, 1): Student(0.5, 4.0),
            (2, 1): ByCdf(3.0),
            (0, 2, 1): jaxcop.Bezier([0, 0.6, 0.85, 1]).rotated(90),
        }
    )

    @jax.jit
    def total(z):
        moved = vine.with_unconstrained(z)
        return moved.logpdf(U[:5, :3]).sum() + jnp.prod(moved.sample(jax.random.key(0), 5), 1).sum()

    z = vine.unconstrained
    np.testing.assert_allclose(vine.with_unconstrained(z).params, vine.params)
    expected = [(total(z + h) - total(z - h)) / 2e-5 for h in 1e-5 * np.eye(len(z))]
    np.testing.assert_allclose(jax.grad(total)(z), expected, rtol=1e-5)


def test_another_structure_compiles_nothing(caplog):
    VINE.logpdf(U), VINE.inverse_rosenblatt(U)
    keys = (0, 1), (1, 2), (2, 3), (0, 2, 1), (1, 3, 2), (0, 3, 1, 2)
    other = Vine(dict(zip(keys, reversed(EDGES.values()), strict=True)))
    with jax.log_compiles():
        found = other.logpdf(U), other.inverse_rosenblatt(U)
    assert "Compiling" not in caplog.text
    np.testing.assert_allclose(other.rosenblatt(found[1]), U, atol=1e-9)
    np.testing.assert_allclose(other.rotated(180).logpdf(1 - U), found[0], rtol=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ([(0, 1), (1, 2), (2, 0)], r"\(2, 0\) closes a circle"),
        ([(0, 1), (2, 3)], "nothing joins 0 to 2"),
        ([(0, 1), (1, 2), (0, 1, 2)], r"\(0, 1, 2\) needs F\(0 \| 2\)"),
        ([(0, 1), (1, 1)], "twice"),
        ([(0, 100)], "from 0 to 99"),
    ],
)
def test_edges_that_make_no_vine_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Vine(dict.fromkeys(keys, Frank(1.0)))


@pytest.mark.parametrize(
    ("given", "column", "slack"),
    [({0: 0.3, 1: 0.8}, 2, 1e-9), ({0: 0.3, 2: 0.8}, 1, 3e-3), ({0: (0.1, 0.4)}, 2, 5e-3)],
)
def test_it_conditions_on_any_columns(given, column, slack):
    ours, theirs = (
        JointModel(x).conditional_quantile([0.1, 0.7], given, column) for x in (NORMAL, MATRIX)
    )
    np.testing.assert_allclose(ours, theirs, atol=slack)
    ours, theirs = (
        JointModel(x).sample(3000, k, given=given)[:, column]
        for k, x in enumerate([NORMAL, MATRIX])
    )
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-3


def test_a_joint_model_of_a_vine(tmp_path):
    ours, theirs = (JointModel(x, [stats.norm()] * 3) for x in (NORMAL, MATRIX))
    rows = np.array([[0.3, np.nan, -1], [np.nan, 1, np.nan]])
    np.testing.assert_allclose(ours.impute(rows), theirs.impute(rows), atol=0.02)
    assert ours.exceedance([5, 5, 5]) == pytest.approx(theirs.exceedance([5, 5, 5]), rel=0.2, abs=0)
    assert ours.marginal([2, 1]).copula == Gaussian(0.5)
    jaxcop.save(JointModel(VINE), tmp_path / "vine.json")
    assert jaxcop.load(tmp_path / "vine.json").copula == VINE
    assert "2, 3 | 1" in repr(VINE)
    assert len(jaxcop.viz.plot_vine(VINE)) == 3
