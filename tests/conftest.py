import gc
import os
import signal
from pathlib import Path

import jax
import pytest

from jaxcop.runtime.programs import compiler
from jaxcop.runtime.programs.compiler import forget_programs

os.environ["MPLBACKEND"] = "agg"
os.environ["JAXCOP_CACHE"] = "0"
# Tests spend most of their time compiling, and these settings shorten it. XLA aborts on a flag
# that it does not know, so the last is given only to the versions that are known to have it.
QUICK_FLAGS = ["--xla_backend_optimization_level=1", "--xla_cpu_parallel_codegen_split_count=1"]
if (0, 7) <= jax.__version_info__ < (0, 11):
    QUICK_FLAGS.append("--xla_cpu_use_fusion_emitters=false")
QUICK = bool(os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_FLAGS)))
# Tracing makes millions of small objects, and notes a traceback for each operation.
gc.set_threshold(200_000, 30, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)


@pytest.fixture(scope="session", autouse=True)
def shared_compile_cache(tmp_path_factory):
    """Workers and subprocesses of one run compile each program once between them."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(scope="module", autouse=True)
def release_programs():
    """Thousands of live programs would exhaust the process's memory mappings."""
    yield
    mappings = Path("/proc/self/maps")
    if not mappings.exists() or mappings.read_bytes().count(b"\n") > 25_000:
        forget_programs()
        jax.clear_caches()


@pytest.fixture(autouse=True)
def quick_compile(request):
    """Most tests run each program only once, so its speed is not worth the compiling."""
    is_heavy = request.node.get_closest_marker("heavy") is not None
    jax.config.update("jax_disable_most_optimizations", QUICK and not is_heavy)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def float64():
    """For the core only: the host functions must need no such set-up."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def claims():
    import jaxcop

    return jaxcop.load_dataset("loss-alae")


@pytest.fixture
def compiled(monkeypatch):
    """The programs that are compiled from here on, starting with none in memory."""
    programs, original = [], compiler._compile

    def compile_and_count(program, *rest):
        # Counted afterwards, since XLA may refuse a first attempt over an option that it lacks.
        executable = original(program, *rest)
        programs.append(program)
        return executable

    monkeypatch.setattr(compiler, "_compile", compile_and_count)
    forget_programs()
    return programs


@pytest.fixture
def ctrl_c():
    """A shell makes a job in the background, and all its children, ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
