import atexit
import gc
import os
import shutil
import tempfile
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

# One cache of compiled code for all workers, subprocesses and runs, apart from the user's. JAX reads these on import.
OWN_CACHE = Path(__file__).parents[1] / ".cache" / "iamkit-tests"
CACHE = Path(os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(OWN_CACHE)))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
MAX_CACHE_BYTES = 2e9

# JAX warns of an entry that another process has not finished writing, and then compiles as usual.
# This keeps that out of the output of subprocesses. pyproject.toml does so for the tests themselves.
os.environ["PYTHONWARNINGS"] = ",".join(
    filter(None, [os.environ.get("PYTHONWARNINGS"), "ignore:Error reading persistent compilation cache entry"])
)

# Tracing makes millions of objects, and at the default threshold Python scans the large heap far too often.
gc.set_threshold(50_000)

# Workers that import iam-units at the same moment would read each other's half-written cache.
os.environ["IAM_UNITS_CACHE"] = units_cache = tempfile.mkdtemp(prefix="iamkit-tests-")
atexit.register(shutil.rmtree, units_cache, ignore_errors=True)

matplotlib.use("agg")
settings.register_profile("seeded", deadline=None, derandomize=True, database=None, max_examples=20)
settings.load_profile("seeded")


def pytest_configure(config):
    """Empty a full cache before the workers start. Under a size limit of its own, JAX scans it at every write."""
    if hasattr(config, "workerinput") or CACHE.name != OWN_CACHE.name:
        return
    if sum(entry.stat().st_size for entry in CACHE.glob("*")) > MAX_CACHE_BYTES:
        shutil.rmtree(CACHE, ignore_errors=True)


@pytest.fixture(scope="session")
def reference():
    """Reads a table of published output from the folder that IAMKIT_REFERENCE_DATA names."""
    if not (folder := os.environ.get("IAMKIT_REFERENCE_DATA")):
        pytest.skip("IAMKIT_REFERENCE_DATA is not set")
    return lambda name: pd.read_csv(Path(folder) / f"{name}.csv")


@pytest.fixture(scope="session")
def compilations():
    """A list that grows by one with each program that is compiled, or fetched from the cache on disk."""
    import jax

    seen = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **__: seen.append(event) if event.endswith("jaxpr_to_mlir_module_duration") else None
    )
    jax.jit(lambda x: x + 1)(1.0)
    assert seen
    return seen


@pytest.fixture(scope="module")
def client():
    """A Dask client with two worker processes on loopback. A task may outlive one worker, but not two."""
    import dask
    from dask.distributed import Client, LocalCluster

    from support import LOOPBACK

    # LocalCluster gives a worker up for good if it happens to be down again 15 s after a death.
    settings = {"distributed.scheduler.allowed-failures": 1, "distributed.deploy.lost-worker-timeout": "1h"}
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
