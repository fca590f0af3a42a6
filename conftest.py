"""Settings shared by the tests and the docstring examples."""

import gc
import os
import tempfile

gc.set_threshold(500_000, 100)  # tracing makes many lasting objects, which the collector would keep rescanning
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # source lines in compiled programs slow compiling
# The workers, and the commands that tests run, share one cache, which is not the user's own.
if "IRJAX_CACHE" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="irjax-tests-")
    os.environ["IRJAX_CACHE"] = _CACHE.name

import jax
import pytest

import irjax
from irjax._running import effort, programs

jax.config.update("jax_enable_x64", True)
if jax.__version_info__ < (0, 8):
    from jax.experimental import enable_x64

    jax.enable_x64 = enable_x64
# The tests spend their time compiling small programs, so they skip machine-code optimisation throughout.
if "XLA_FLAGS" not in os.environ:
    older_generator = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
    os.environ["XLA_FLAGS"] = (
        f"--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1{older_generator}"
    )


def _approx(expected, *arguments, _plain=pytest.approx, **options):
    """From 9.2, pytest asks what is expected for `flat`, at which a JAX array raises."""
    return _plain(jax.device_get(expected) if isinstance(expected, jax.Array) else expected, *arguments, **options)


pytest.approx = _approx


def pytest_collection_modifyitems(items):
    """Files with long tests go first, so that no worker is left with one of them at the end."""
    long_files = {item.path for item in items if item.get_closest_marker("long")}
    items.sort(key=lambda item: item.path not in long_files)


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace):
    doctest_namespace.update(irjax=irjax, jax=jax, jnp=jax.numpy)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each compiled program holds memory maps, of which a process may have only so many."""
    yield
    maps = f"/proc/{os.getpid()}/maps"
    if os.path.exists(maps):
        with open(maps) as lines:
            if sum(1 for _ in lines) > 25_000:
                jax.clear_caches()
                programs.forget()


@pytest.fixture(autouse=True)
def _as_a_one_off():
    with effort.expecting(calls=1):
        yield


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process, and gives the exit status, stdout and stderr."""
    from irjax._cli.main import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
