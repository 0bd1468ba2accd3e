"""The store is never the cause of a wrong result."""

import errno
import functools
import os
import shutil
import subprocess
from importlib import metadata
from typing import ClassVar

import jax
import numpy as np
import pytest

import jaxcop
from jaxcop.estimation.criteria import CVM_WEIGHTS
from jaxcop.runtime import files
from jaxcop.runtime.programs import compiler, fingerprint, store
from tests.support import ROOT, normal_pairs, python, python_process

DATA = normal_pairs(0.4, 300)
FIT = "import jaxcop; print(jaxcop.fit(jaxcop.load_dataset('loss-alae'), 'gumbel').tau)"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCOP_CACHE", "1")
    monkeypatch.setenv("JAXCOP_CACHE_DIR", str(tmp_path / "store"))
    return tmp_path / "store"


@pytest.fixture
def refit(compiled):
    """Fit as a new process would. Gives theta and tau, and how many programs were compiled."""

    def refit(family="gumbel", *arguments, **options):
        compiler.forget_programs()
        compiled.clear()
        fit = jaxcop.fit(DATA, family, *arguments, **options)
        return (fit.params[0], fit.tau), len(compiled)

    return refit


@pytest.mark.versions
def test_programs_are_kept_privately_and_reused(refit, folder):
    expected, count = refit()
    assert (count, refit()) == (2, (expected, 0))
    assert {path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())} == {0o700, 0o600}


def test_it_can_be_turned_off(refit, folder, monkeypatch):
    monkeypatch.setenv("JAXCOP_CACHE", "0")
    assert (refit()[1], refit()[1], folder.exists()) == (2, 2, False)


@pytest.mark.parametrize("damage", ["cut", "flipped", "swapped", "unloadable", "shared"])
def test_a_damaged_entry_is_replaced(refit, folder, damage):
    expected, _ = refit()
    victim, other = folder.iterdir()
    content = bytearray(victim.read_bytes())
    content[len(content) // 2] ^= 1
    if damage == "unloadable":
        store.write(victim.stem, b"a sound checksum, but no program")
    elif damage == "shared":
        victim.chmod(0o666)
    else:
        victim.write_bytes(
            {"cut": content[:99], "flipped": content, "swapped": other.read_bytes()}[damage]
        )
    assert (refit(), refit()) == ((expected, 1), (expected, 0))


@pytest.mark.parametrize("code", [errno.EROFS, errno.ENOSPC])
def test_a_read_only_or_full_disk_only_costs_time(refit, folder, monkeypatch, code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(files.Path, "replace", fail)
        expected, _ = refit()
    assert not list(folder.iterdir())
    assert refit() == (expected, 2)


def test_a_folder_that_others_can_write_is_not_used(refit, folder):
    expected, _ = refit()
    folder.chmod(0o777)
    assert refit() == (expected, 2)
    assert "others can write" in store.why_unusable()


def test_a_folder_that_cannot_be_made_is_done_without(refit, folder):
    folder.write_text("a file")
    assert refit()[1] == 2
    assert "cannot make" in store.why_unusable()


@pytest.mark.parametrize("change", ["processor", "jaxlib", "optax", "flags", "setting"])
def test_another_machine_or_setting_gets_its_own_programs(refit, monkeypatch, change):
    expected, _ = refit()
    monkeypatch.setattr(fingerprint, "_machine", fingerprint._machine.__wrapped__)
    if change == "processor":
        monkeypatch.setattr(fingerprint, "_processor", lambda: "flags: sse2")
    elif change in ("jaxlib", "optax"):
        version = metadata.version
        monkeypatch.setattr(
            metadata, "version", lambda name: version(name) + "1" * (name == change)
        )
    elif change == "flags":
        monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=SSE4_2")
    else:
        name = "jax_disable_most_optimizations"
        jax.config.update(name, not jax.config.read(name))
    assert refit() == (pytest.approx(expected), 2)


def test_an_edited_family_never_gets_an_old_program(refit, folder):
    def define(scale):
        class Edited(jaxcop.Archimedean):
            parameters: ClassVar = {"theta": jaxcop.Range(1)}

            def generator(self, t):
                return (-jax.numpy.log(t)) ** (1 + scale * (self.theta - 1))

        return Edited

    (first, _), (second, _) = refit(define(1))[0], refit(define(2))[0]
    assert first - 1 == pytest.approx(2 * (second - 1))
    assert not folder.exists()


def test_a_function_that_borrows_one_of_our_names_gets_no_key():
    ours = CVM_WEIGHTS["lower"]
    assert fingerprint.fingerprint(ours) is not None
    assert fingerprint.fingerprint(functools.wraps(ours)(lambda t: t)) is None


def test_the_least_recently_used_entries_make_room(folder, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 5000)
    keys = [f"{k:064x}" for k in range(5)]
    for age, key in enumerate(keys[:4]):
        store.write(key, bytes(1000))
        os.utime(folder / f"{key}.jaxcop", (age, age))
    store.read(keys[0])
    store.write(keys[4], bytes(1000))
    assert [store.read(key) is not None for key in keys] == [True, False, True, True, True]


def test_two_processes_at_once_and_one_after_agree():
    code = "import jaxcop; print(jaxcop.fit([jaxcop.load_dataset('acme')] * 2, 'bb1').params)"
    piped = {"stdout": subprocess.PIPE, "text": True}
    with python_process("-c", code, **piped) as one, python_process("-c", code, **piped) as other:
        printed = {one.communicate()[0], other.communicate()[0]}
    cannot_compile = "from jaxcop.runtime.programs import compiler; compiler._compile = None\n"
    assert printed == {python(cannot_compile + code)}


def test_an_edit_to_jaxcop_itself_is_seen(tmp_path):
    shutil.copytree(ROOT / "jaxcop", tmp_path / "jaxcop")
    source = tmp_path / "jaxcop" / "copulas" / "families" / "gumbel.py"
    edit = f"""
import pathlib
source = pathlib.Path({str(source)!r})
source.write_text(source.read_text().replace("return 1 - 1 / self.theta", "return 0 * self.theta"))
"""
    start = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import jaxcop; jaxcop.Gumbel\n"
    # The first process has the old code in memory, and the new on disk, when it compiles.
    assert float(python(start + edit + FIT)) == pytest.approx(0.3064, abs=1e-4)
    assert float(python(start + FIT)) == 0
    shutil.copy(ROOT / source.relative_to(tmp_path), source)
    assert float(python(start + FIT)) == pytest.approx(0.3064, abs=1e-4)


@pytest.mark.versions
def test_only_the_option_that_xla_lacks_is_dropped(monkeypatch):
    known, tried, original = compiler.CPU_OPTIONS["algebra"], [], compiler._compile
    monkeypatch.setitem(compiler.CPU_OPTIONS, "algebra", known | {"xla_no_such_option": True})
    monkeypatch.setattr(
        compiler,
        "_compile",
        lambda p, options, *rest: tried.append(options) or original(p, options, *rest),
    )
    program = compiler.Program(lambda x: x + 1, (), (jax.devices("cpu")[0],), "algebra", True)
    assert program(np.ones(2, np.float32)).tolist() == [2, 2]
    assert tried[-1] == {
        name: value for name, value in known.items() if compiler._is_known(name, value)
    }
    assert tried[-1]
