"""jaxcop in processes, containers and shells that are not the usual ones."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxcop
from jaxcop.runtime import cores
from jaxcop.runtime.files import write_atomically
from tests.support import ROOT, normal_pairs, python


@pytest.mark.versions
def test_no_home_no_jit_a_bare_stderr_and_a_thread_that_outlives_the_main_one(tmp_path):
    code = f"""
import os, pwd, sys, threading, types
def nobody(_): raise KeyError("no such user")
pwd.getpwuid = nobody
sys.stderr = types.SimpleNamespace(write=sys.stdout.write, flush=sys.stdout.flush)
import jaxcop
os.chdir({str(tmp_path)!r})
def work():
    threading.main_thread().join()
    rows = jaxcop.read_table({str(ROOT / "tests/fixtures/layouts/clean.csv")!r})
    print(jaxcop.select(rows, ["gumbel"], method="itau", rotations=False).best.tau)
    print(jaxcop.study(jaxcop.Clayton(2), 30, "itau", 8).table.failures.sum())
threading.Thread(target=work).start()
"""
    unset = ("HOME", "XDG_CACHE_HOME", "JAXCOP_CACHE", "JAXCOP_CACHE_DIR")
    settings = {name: value for name, value in os.environ.items() if name not in unset}
    printed = python(code, settings | {"JAX_DISABLE_JIT": "1"})
    assert printed.startswith("0.492307") and printed.split()[1:] == ["0"], printed
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("groups", "files", "most"),
    [
        ("0::/pod/job", {"pod/cpu.max": "250000 100000", "pod/job/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        (
            "2:cpu,cpuacct:/docker/1",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, groups, files, most):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(cores, "_ALL_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_quotas", cores._quotas.__wrapped__)
    assert cores.core_count() == most


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_writing_over_a_file_keeps_its_permissions(tmp_path, mode):
    (path := tmp_path / "model.json").write_text("old")
    path.chmod(mode)
    write_atomically(path, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)


def test_the_standard_output_by_name_is_appended_to(tmp_path):
    code = "from jaxcop.runtime.files import *; print(2); write_atomically('/dev/stdout', '3')"
    (log := tmp_path / "log").write_text("1\n")
    with log.open("a") as file:
        subprocess.run([sys.executable, "-c", code], stdout=file, check=True, cwd=ROOT)
    assert log.read_text() == "1\n2\n3"


def test_products_of_matrices_ask_for_full_precision():
    rows, points = normal_pairs(0.4, 30), np.full((5, 3), 0.4)

    def everything(x):
        fitted = jaxcop.Estimator("bezier", degree=4)(rows * x).copula
        return fitted.rho + jaxcop.Student(x, 4.0, dim=3).logpdf(points).sum()

    lines = jax.jit(jax.value_and_grad(everything)).lower(0.5).as_text().splitlines()
    products = [line for line in lines if "dot_general" in line]
    assert products and all("HIGHEST, HIGHEST" in line for line in products)
