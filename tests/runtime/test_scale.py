"""However a study is stopped, resumed or spread, its table is the same."""

import errno
import io
import json
import os
import shutil
import signal
import sys
import threading
import time
from typing import ClassVar

import jax
import pandas as pd
import pytest

import jaxcop
from jaxcop import InputError
from jaxcop.studies.plan import Plan
from tests.support import ROOT, python, python_process

ARGUMENTS = [jaxcop.Gumbel(2)], [40], ["itau", "mpl"]
CALL = "jaxcop.study([jaxcop.Gumbel(2)], [40], ['itau', 'mpl']"


def assert_same(table, replications):
    expected = jaxcop.study(*ARGUMENTS, replications).table
    pd.testing.assert_frame_equal(table, expected, rtol=1e-10, atol=1e-14, check_dtype=False)


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def computed(monkeypatch):
    """The chunks that this process really computes."""
    chunks, original = [], Plan.__call__
    monkeypatch.setattr(
        Plan,
        "__call__",
        lambda plan, chunk: chunks.append(chunk) or original(plan, chunk),
    )
    return chunks


def test_a_killed_study_resumes(tmp_path, computed):
    code = f"import jaxcop; {CALL}, 64_000, checkpoint={str(tmp_path)!r}, chunk_size=1024)"
    with python_process("-c", code) as process:
        wait_for(lambda: len(list(tmp_path.glob("*.npz"))) >= 5)
        process.kill()
    finished = len(list(tmp_path.glob("*.npz")))
    table = jaxcop.study(*ARGUMENTS, 64_000, checkpoint=tmp_path).table
    assert 0 < len(computed) == 63 - finished
    assert_same(table, 64_000)


def test_damaged_chunks_are_redone_and_another_plan_is_refused(tmp_path, computed):
    jaxcop.study(*ARGUMENTS, 640, checkpoint=tmp_path, chunk_size=128)
    cut, flipped, swapped, intact = sorted(tmp_path.glob("*.npz"))[:4]
    cut.write_bytes(cut.read_bytes()[:200])
    content = bytearray(flipped.read_bytes())
    content[content.index(b"sums1.npy") + 200] ^= 1
    flipped.write_bytes(content)
    shutil.copy(intact, swapped)
    computed.clear()
    table = jaxcop.study(*ARGUMENTS, 640, checkpoint=tmp_path).table
    assert len(computed) == 3
    assert_same(table, 640)
    with pytest.raises(InputError, match="another plan"):
        jaxcop.study(*ARGUMENTS, 640, seed=1, checkpoint=tmp_path)


def test_a_changed_function_is_another_plan(tmp_path):
    def scaled(factor):
        return lambda rows: {"mean": factor * rows.mean()}

    for _ in range(2):
        jaxcop.study(jaxcop.Gumbel(2), 40, scaled(1), 10, checkpoint=tmp_path)
    with pytest.raises(InputError, match="another plan"):
        jaxcop.study(jaxcop.Gumbel(2), 40, scaled(2), 10, checkpoint=tmp_path)


def test_a_full_disk_keeps_finished_work(tmp_path, monkeypatch):
    def fsync(_):
        if len(list(tmp_path.glob("*.npz"))) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*Finished work is kept"):
            jaxcop.study(*ARGUMENTS, 640, checkpoint=tmp_path, chunk_size=128)
    assert len(list(tmp_path.iterdir())) == 3
    assert_same(jaxcop.study(*ARGUMENTS, 640, checkpoint=tmp_path).table, 640)


@pytest.mark.versions
def test_a_version_1_checkpoint_still_opens(tmp_path, computed):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint-v1", tmp_path / "copy")
    table = jaxcop.study(*ARGUMENTS, 256, checkpoint=folder).table
    assert not computed
    written = pd.read_csv(ROOT / "tests" / "fixtures" / "checkpoint-v1.csv")
    pd.testing.assert_frame_equal(table, written, rtol=1e-12, check_dtype=False)
    manifest = folder / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        jaxcop.study(*ARGUMENTS, 256, checkpoint=folder)


def test_several_devices_share_the_work():
    code = f"""
import jaxcop
from jaxcop.runtime.lanes import Lanes
used, original = set(), Lanes.map
def spy(*args, **options):
    result = original(*args, **options)
    used.add(len(result.devices()) if hasattr(result, "devices") else 0)
    return result
Lanes.map = spy
print({CALL}, 1000).table.to_csv(index=False))
assert 3 in used
"""
    output = python(code, os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"})
    assert_same(pd.read_csv(io.StringIO(output)), 1000)


def test_a_cluster_survives_a_lost_worker(tmp_path, computed):
    from distributed import Client, LocalCluster

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        victim, done_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for(lambda: len(list(tmp_path.glob("*.npz"))) >= 3)
            os.kill(victim, signal.SIGKILL)
            done_at_kill.append(len(list(tmp_path.glob("*.npz"))))

        killer = threading.Thread(target=kill)
        killer.start()
        table = jaxcop.study(
            *ARGUMENTS, 64_000, client=client, checkpoint=tmp_path, chunk_size=1024
        ).table
        killer.join()
    assert done_at_kill[0] < 63
    assert not computed
    assert_same(table, 64_000)


@pytest.mark.filterwarnings("ignore:.*fits failed")
def test_all_that_a_user_writes_travels_to_a_cluster(computed):
    from distributed import Client, LocalCluster

    class Tilted(jaxcop.Copula):
        parameters: ClassVar = {"theta": jaxcop.Range(-1, 1)}

        def cdf(self, u):
            return u.prod(-1) * (1 + self.theta * (1 - u).prod(-1))

    truths = {
        "own": Tilted(0.5),
        "drawn": jaxcop.Scenario(jaxcop.Frank(2.0).sample, {"tau": 0.2}, Tilted),
    }
    estimators = {
        "mpl": "mpl",
        "keyed": lambda x, key: {"tau": x[0, 0] + jax.random.normal(key)},
        "host": jaxcop.on_host(lambda x: {"tau": 1 / int(2 * x[0, 0])}),
        "test": jaxcop.GofTest(
            "independence", statistic=lambda u, c: u.prod(-1).sum(), bootstrap="shared"
        ),
        "choice": jaxcop.Selector(["frank", "independence"]),
    }
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **settings) as cluster, Client(cluster) as client:
        far = jaxcop.study(truths, 40, estimators, 128, level=0.9, client=client)
    assert not computed
    near = jaxcop.study(truths, 40, estimators, 128, level=0.9)
    pd.testing.assert_frame_equal(far.table, near.table, rtol=1e-6)
    assert far.messages == near.messages == {"host": "ZeroDivisionError: division by zero"}


def test_a_lost_scheduler_is_reported_and_the_finished_work_kept(tmp_path):
    import dask
    from distributed import Client, LocalCluster

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        # Otherwise closing the cluster waits half a minute for the scheduler.
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        LocalCluster(n_workers=1, **settings) as cluster,
        Client(cluster, timeout=2) as client,
    ):

        def close():
            wait_for(lambda: len(list(tmp_path.glob("*.npz"))) >= 2)
            cluster.sync(cluster.scheduler.close)

        threading.Thread(target=close).start()
        for _ in range(2):
            with pytest.raises(OSError, match="connection to the Dask scheduler was lost"):
                jaxcop.study(*ARGUMENTS, 10**7, client=client, checkpoint=tmp_path, chunk_size=128)
    assert len(list(tmp_path.glob("*.npz"))) >= 2


def test_workers_that_cannot_do_the_work_are_named():
    from distributed import Client, LocalCluster

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **settings) as cluster, Client(cluster) as client:
        (worker,) = client.nthreads()
        with pytest.raises(InputError, match=f"{worker} has no device 'gpu:99'"):
            jaxcop.study(*ARGUMENTS, 10, client=client, device="gpu:99")
        client.run(exec, "import jaxcop; jaxcop.__version__ = '0.0.1'", {})
        with pytest.raises(InputError, match=f"{worker} has jaxcop 0.0.1"):
            jaxcop.study(*ARGUMENTS, 10, client=client)
        client.run(exec, "import sys; sys.modules['jaxcop'] = None", {})
        with pytest.raises(InputError, match=f"{worker} has no jaxcop"):
            jaxcop.study(*ARGUMENTS, 10, client=client)


def test_an_empty_cluster_is_waited_for_and_a_deadly_chunk_is_reported(tmp_path, capfd):
    import dask
    from distributed import Client, LocalCluster

    def deadly(rows):
        if "distributed.worker" in sys.modules and os.getpid() != here:
            os._exit(1)
        return {"mean": rows.mean()}

    here, settings = os.getpid(), {"host": "127.0.0.1", "dashboard_address": None}
    jaxcop.study(jaxcop.Gumbel(2), 40, deadly, 256, checkpoint=tmp_path, chunk_size=128)
    (tmp_path / "cell0-128-256.npz").unlink()
    kept = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=0, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        threading.Timer(1, cluster.scale, [1]).start()
        with pytest.raises(OSError, match="ended every worker that ran it"):
            jaxcop.study(jaxcop.Gumbel(2), 40, deadly, 256, checkpoint=tmp_path, client=client)
    assert "The cluster has no workers. Waiting" in capfd.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == kept


def test_a_half_finished_checkpoint_of_a_users_function_resumes_after_an_upgrade(tmp_path):
    """The fixture holds the first of two chunks, as release 0.1.0 wrote it."""

    def study(scale, **options):
        def own(rows):
            return {"tau": scale * jaxcop.Estimator("joe")(rows).copula.tau}

        return jaxcop.study(jaxcop.Gumbel(2), 40, own, 256, chunk_size=128, **options).table

    folder = shutil.copytree(
        ROOT / "tests" / "fixtures" / "checkpoint-v1-function", tmp_path / "copy"
    )
    stored = (folder / "cell0-0-128.npz").read_bytes()
    with pytest.raises(InputError, match="another plan"):
        study(1.01, checkpoint=folder)
    pd.testing.assert_frame_equal(study(1, checkpoint=folder), study(1), rtol=1e-6)
    assert (folder / "cell0-0-128.npz").read_bytes() == stored
