"""Blocks fit the device. An accelerator is described, and the CPU does its work."""

import math

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcop
from jaxcop.runtime.devices import Capacity
from jaxcop.runtime.lanes import Lanes
from jaxcop.studies.plan import Plan
from jaxcop.studies.tally import Cell
from jaxcop.studies.truths import Truth
from tests.support import normal_pairs

CPU, GPU = Capacity(True, 1, 6 * 10**9), Capacity(False, 1, 6 * 10**9)
STUDY = jaxcop.Gumbel(2), 40, ["itau", "mpl"]


def describe(monkeypatch, capacity):
    monkeypatch.setattr(Capacity, "of", lambda devices: capacity)


@pytest.mark.parametrize("capacity", [CPU, GPU, Capacity(False, 3, 10**10)])
def test_padding_at_most_doubles_the_work(capacity):
    for count in (*range(5, 300), 1000, 16_385, 100_000):
        width = math.prod(capacity.block(150, count))
        assert -(-count // width) * width <= 2 * count


def test_a_small_device_gets_narrow_blocks():
    assert GPU.block(150) == (1, 16_384)
    assert Capacity(False, 1, 10**8).block(150) == (1, 256)
    assert GPU.block(10**7) == (1, 1)


def test_a_program_that_would_not_fit_takes_its_lanes_in_slices(monkeypatch, compiled):
    rows = np.random.default_rng(0).random((64, 300))
    describe(monkeypatch, Capacity(True, 1, 18_000_000))
    result = Lanes.for_items(1, "cpu").map(_sorted_products, rows)
    np.testing.assert_allclose(result, [np.median(np.outer(row, row)) for row in rows])
    assert compiled[0].static[-1] == 64
    assert compiled[-1].static[-1] <= 8


def _sorted_products(row):
    return jax.numpy.median(row[:, None] * row)


@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])
def test_a_device_that_runs_out_of_memory_gets_narrower_blocks(monkeypatch, error):
    expected, original, widths = jaxcop.study(*STUDY, 300).table, Lanes.map, set()

    def failing(lanes, function, *arrays, **options):
        width = len(jax.tree.leaves(arrays)[0])
        if lanes.rows > 1 and width > most:
            raise error("RESOURCE_EXHAUSTED: Out of memory")
        widths.add(width)
        return original(lanes, function, *arrays, **options)

    monkeypatch.setattr(Lanes, "map", failing)
    most = 32
    pd.testing.assert_frame_equal(jaxcop.study(*STUDY, 300).table, expected, rtol=1e-8)
    assert 32 in widths
    most = 0
    with pytest.raises(OSError, match="too little free memory for one sample of 40 rows"):
        jaxcop.study(*STUDY, 300)


def test_an_accelerators_path_gives_the_same_numbers(monkeypatch):
    data = normal_pairs(0.4, 33, 300)

    def compute():
        fit = jaxcop.fit(data, "frank", device="cpu")
        test = jaxcop.gof(data[0], "frank", "itau", replicates=40, device="cpu")
        table = jaxcop.study(jaxcop.Frank(4), 300, "mpl", 40).table
        return np.hstack([fit.params[:, 0], test.pvalue, table["mean"], table["mse"]])

    expected = compute()
    describe(monkeypatch, GPU)
    np.testing.assert_allclose(compute(), expected, rtol=1e-7)


def test_chunks_fill_the_blocks_of_the_workers():
    plan = Plan((Cell(Truth.of(jaxcop.Gumbel(2), None, 150), 150, ()),), 40_000, 0, False, None)

    def lengths(*capacities):
        return [len(chunk.items) for chunk in plan.chunks([[range(40_000)]], 1024, capacities)]

    assert lengths(CPU)[:2] == [1024, 1024]
    assert lengths(CPU, GPU) == [16_384, 16_384, 7232]


def test_work_that_one_device_finished_counts_on_another(tmp_path, monkeypatch):
    expected = jaxcop.study(*STUDY, 640, checkpoint=tmp_path, chunk_size=128).table
    for name in ("cell0-128-256", "cell0-384-512", "cell0-512-640"):
        (tmp_path / f"{name}.npz").unlink()
    describe(monkeypatch, GPU)
    table = jaxcop.study(*STUDY, 640, checkpoint=tmp_path).table
    pd.testing.assert_frame_equal(table, expected, rtol=1e-8)
    chunks = ["0-128", "128-256", "256-384", "384-640"]
    assert sorted(path.stem for path in tmp_path.glob("*.npz")) == [f"cell0-{c}" for c in chunks]
