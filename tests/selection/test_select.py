import numpy as np
import pytest

import jaxcop
from jaxcop import JaxcopWarning
from jaxcop.runtime.lanes import over_items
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


@pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning")
def test_a_bootstrap_that_ends_early_gives_the_whole_ones_pvalue(monkeypatch):
    rows, drawn = jaxcop.JointModel(jaxcop.Gumbel(2.0)).sample(1500), []

    def counted(lanes, count, *rest):
        drawn.append(count)
        return over_items(lanes, count, *rest)

    monkeypatch.setattr("jaxcop.resampling.parametric.over_items", counted)
    table = jaxcop.select(rows, ["gumbel", "clayton"], rotations=False, replicates=200).table
    assert 200 < sum(drawn) < 300
    whole = [jaxcop.gof(rows, name, "itau", replicates=200).pvalue for name in table.model]
    assert table.pvalue.tolist() == whole
