import numpy as np
import pytest

import jaxcop
from jaxcop import JaxcopWarning
from tests.support import draw, normal_pairs

DATA = normal_pairs(0.4, 100)


def test_selection_finds_the_rotation_for_each_data_set():
    truths = jaxcop.Clayton(3), jaxcop.Clayton(3).rotated(270), jaxcop.Frank(-8)
    batch = np.array([draw(copula, 100) for copula in truths])
    chosen = jaxcop.select(batch, ["independence", "clayton", "frank"])
    assert [fitted.estimator.model_name for fitted in chosen.best] == [
        "Clayton",
        "Clayton-270",
        "Frank",
    ]
    table = chosen.table[chosen.table.dataset == 2]
    assert table.aic.dropna().is_monotonic_increasing
    assert table.iloc[0].stderr == pytest.approx(tuple(chosen.best[2].stderr))


def test_selection_lists_a_failed_fit_last():
    table = jaxcop.select(normal_pairs(-0.9, 100), ["clayton", "frank"], rotations=False).table
    assert list(zip(table.model, table.status, strict=True)) == [
        ("Frank", "converged"),
        ("Clayton", "unbounded"),
    ]


def test_selection_says_when_every_family_is_rejected():
    x = np.linspace(-1, 1, 100)
    with pytest.warns(JaxcopWarning, match="Every family is rejected"):
        chosen = jaxcop.select(
            np.c_[x, (x + 0.2) ** 2 + x / 1e3], ["gumbel", "frank"], replicates=100
        )
    assert chosen.all_rejected
    assert "Every family is rejected" in repr(chosen)


@pytest.mark.parametrize("levels", [1e9, 5])
def test_held_out_rows_never_beat_the_fits_own_likelihood(levels):
    rows = np.ceil(draw(jaxcop.Gumbel(2.0), 40, 150) * levels)
    table = jaxcop.select(rows, ["gumbel"], criterion="cv", rotations=False).table
    assert (table.cv < table.loglik).all() and (table.loglik - table.cv).mean() < 2
