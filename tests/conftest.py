import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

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
    """A list that grows by one with each program that XLA compiles."""
    import jax

    seen = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **__: seen.append(event) if event.endswith("backend_compile_duration") else None
    )
    jax.jit(lambda x: x + 1)(1.0)
    assert seen
    return seen
