import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcop
from jaxcop import InputError, JaxcopWarning, Status
from jaxcop.engine.passes import padded_length
from tests.support import normal_pairs, pseudo

DATA = normal_pairs(0.4, 50)


@pytest.mark.parametrize(
    ("family", "method", "theta"),
    [
        ("gumbel", "itau", 1.4607),
        ("gumbel", "mpl", 1.4417),
        ("clayton", "itau", 0.9215),
        ("clayton", "mpl", 0.5062),
    ],
)
def test_the_loss_data(claims, family, method, theta):
    fitted = jaxcop.fit(claims, family, method=method)
    assert fitted.converged is True
    assert fitted.params.dtype == np.float64
    assert fitted.params == pytest.approx([theta], abs=5e-5)
    assert jaxcop.fit(
        claims.sample(frac=1, random_state=0), family, method
    ).params == pytest.approx(fitted.params, abs=1e-10)


def test_criteria_follow_from_the_density():
    fitted = jaxcop.fit(DATA, "clayton-180", "itau")
    with jax.enable_x64(True):
        loglik = float(fitted.copula.logpdf(pseudo(DATA)).sum())
    assert (fitted.loglik, fitted.aic, fitted.bic) == pytest.approx(
        (loglik, 2 - 2 * loglik, np.log(50) - 2 * loglik)
    )
    assert "Clayton-180 copula fitted by itau to 50 rows" in repr(fitted)


def test_lists_frames_and_any_scale_give_one_answer():
    expected = jaxcop.fit(DATA, "gumbel").params
    forms = (
        DATA.tolist(),
        np.exp(DATA),
        pd.DataFrame(DATA).convert_dtypes(),
        pl.DataFrame(DATA, orient="row"),
    )
    for form in forms:
        np.testing.assert_array_equal(jaxcop.fit(form, "gumbel").params, expected)


def test_missing_rows_are_dropped_and_counted():
    holed = np.vstack([DATA, [[np.nan, 1], [2, np.nan]]])
    for form in (
        holed,
        pd.DataFrame(holed).convert_dtypes(),
        np.ma.masked_equal(np.nan_to_num(holed, nan=9), 9),
    ):
        with pytest.warns(JaxcopWarning, match="Dropped 2 of 52 rows"):
            fitted = jaxcop.fit(form, "gumbel")
        assert (fitted.n, *fitted.params) == (50, *jaxcop.fit(DATA, "gumbel").params)


def test_bad_members_do_not_spoil_a_batch():
    batch = normal_pairs(0.4, 2, 3, 50)
    batch[0, 0, :, 0], batch[0, 1, 3, 1], batch[0, 2, 2:], batch[1, 0, :9] = (
        1,
        np.inf,
        np.nan,
        np.nan,
    )
    with pytest.warns(JaxcopWarning) as caught:
        fits = jaxcop.fit(batch, "gumbel")
    assert "3 of 6: The data have" in str(caught[-1].message)
    assert fits.params.shape == fits.stderr.shape == (2, 3, 1)
    assert (fits.status[0] == Status.BAD_DATA).all()
    assert np.isnan([fits.params[0, :, 0], fits.aic[0], fits.tau[0], fits.stderr[0, :, 0]]).all()
    alone = jaxcop.fit(batch[1, 0, 9:], "gumbel")
    assert (*fits[1, 0].params, *fits.stderr[1, 0]) == pytest.approx((*alone.params, *alone.stderr))


def test_a_tau_out_of_reach_sits_on_the_bound_and_says_so():
    with pytest.warns(JaxcopWarning, match=r"on a bound.*Sample tau is -0\.\d+.*rotation by 90"):
        fitted = jaxcop.fit(DATA * [1, -1], "gumbel", "itau")
    assert (fitted.params[0], fitted.at_bound, fitted.converged) == (1, True, True)
    with pytest.warns(JaxcopWarning, match="Widen the bounds"):
        assert jaxcop.fit(DATA, "gumbel", bounds=(None, 1.2)).params[0] == 1.2


@pytest.mark.parametrize(
    ("family", "method"),
    [("gumbel", "mpl"), ("gumbel", "itau"), ("frank", "itau"), ("joe", "mpl"), ("clayton", "irho")],
)
def test_perfect_dependence_fails_rather_than_caps(family, method):
    with pytest.warns(JaxcopWarning, match="perfectly dependent"):
        fitted = jaxcop.fit(DATA[:, [0, 0]], family, method)
    assert not fitted.converged
    assert np.isnan(fitted.params).all()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA[:3], "At least 4 rows"),
        (DATA.T, "Transpose"),
        (DATA[:, 0], r"shape \(n, 2\)"),
        (np.c_[DATA[:, 0], np.ones(50)], "'y' is constant"),
        (np.vstack([DATA, [np.inf, 0]]), "'x' has 1 infinite"),
        (pd.DataFrame({"a": [1, 2, "x", 4], "b": [1, 2, 3, 4]}), "'a' has 'x' in row 3"),
        ([[1, 2], [3]], "equal length"),
        ("claims.csv", "read_table"),
        (np.broadcast_to(0.0, (30_000_000, 2)), "limit is 20,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_data_is_named(data, message):
    with pytest.raises(InputError, match=message):
        jaxcop.fit(data, "gumbel")


def test_a_tracer_is_sent_to_the_estimator():
    with pytest.raises(InputError, match="Estimator"):
        jax.jit(lambda data: jaxcop.fit(data, "gumbel").params)(DATA)


def test_an_absent_device_is_named():
    with pytest.raises(InputError, match="no device 'gpu:99'"):
        jaxcop.fit(DATA, "gumbel", device="gpu:99")


def test_many_lengths_share_few_programs():
    assert len({padded_length(n) for n in range(50, 2001)}) == 11
    traces = []

    def counting(t):
        traces.append(t.shape)
        return jax.numpy.ones_like(t)

    for n in range(50, 96, 5):
        jaxcop.fit(normal_pairs(0.4, n), "gumbel", "cvm", cvm_weight=counting)
    # Each call also traces the function at three points, to see whether it has changed.
    assert [shape for shape in traces if shape != (3,)] == [(64,), (96,)]
