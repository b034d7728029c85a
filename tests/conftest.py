import atexit
import os
import shutil
import tempfile
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

# One cache of compiled code for all workers and subprocesses, and not the user's. JAX reads this on import.
if not {"JAX_COMPILATION_CACHE_DIR", "XDG_CACHE_HOME"} & os.environ.keys():
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache = tempfile.mkdtemp(prefix="iamkit-tests-")
    atexit.register(shutil.rmtree, cache, ignore_errors=True)

# Workers that import iam-units at the same moment would read each other's half-written cache.
os.environ["IAM_UNITS_CACHE"] = units_cache = tempfile.mkdtemp(prefix="iamkit-tests-")
atexit.register(shutil.rmtree, units_cache, ignore_errors=True)

matplotlib.use("agg")
settings.register_profile("seeded", deadline=None, derandomize=True, database=None, max_examples=20)
settings.load_profile("seeded")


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
