"""What iamkit changes in its process is restored, also when threads overlap, and nothing assumes POSIX."""

import contextlib
import gc
import os
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401 (loads its BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

import iamkit
from iamkit._basics.warnings import restoring_filters
from iamkit._files.disk import write_bytes
from iamkit._solver.blas import one_blas_thread
from iamkit._study.executors import dask as dask_executor
from support import DICE, refused


def overlap(block, inside):
    """Leave `block` in this thread while another is still in it, and return what `inside` gives there."""
    entered, left = threading.Event(), threading.Event()

    def second():
        with block():
            entered.set()
            assert left.wait(60)
            return inside()

    with ThreadPoolExecutor(1) as pool:
        with block():
            answer = pool.submit(second)
            assert entered.wait(60)
        left.set()
        return answer.result()


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_number_of_blas_threads_is_restored_by_the_last_solve_to_end():
    before = blas_threads()
    assert overlap(one_blas_thread, blas_threads) == {1}
    assert blas_threads() == before


def test_a_limit_that_the_user_has_set_on_blas_is_restored():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with one_blas_thread():
            assert blas_threads() == {1}
        assert blas_threads() == before


def test_the_configuration_of_dask_is_restored():
    dask = pytest.importorskip("dask")
    pytest.importorskip("distributed")
    timeout = "distributed.deploy.lost-worker-timeout"
    before = dask.config.get(timeout)
    assert overlap(lambda: dask_executor._long_lost_worker_timeout, lambda: dask.config.get(timeout)) == "1h"
    assert dask.config.get(timeout) == before


@pytest.mark.parametrize("block", [iamkit.collect_warnings, restoring_filters])
def test_the_warning_filters_are_restored(block):
    filters, show = list(warnings.filters), warnings.showwarning
    assert overlap(block, lambda: warnings.showwarning) is not show
    assert (warnings.filters, warnings.showwarning) == (filters, show)


def test_collecting_warnings_leaves_other_threads_and_categories_alone():
    def warn(text, category=iamkit.IamkitWarning):
        warnings.warn(text, category, stacklevel=1)

    with warnings.catch_warnings(record=True) as shown, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("error", iamkit.IamkitWarning)
        with iamkit.collect_warnings() as collected:
            warn("mine"), warn("mine"), warn("another kind", FutureWarning)
            assert isinstance(pool.submit(warn, "theirs").exception(), iamkit.IamkitWarning)
            warnings.filterwarnings("ignore", "set meanwhile")
        warn("set meanwhile")
    assert [str(warning.message) for warning in collected] == ["mine"]
    assert [str(warning.message) for warning in shown] == ["another kind"]
    with refused("Give classes such as RuntimeWarning"), iamkit.collect_warnings("always"):
        pass


def test_garbage_collection_stays_on_while_code_is_traced():
    enabled = []
    with contextlib.suppress(iamkit.IamkitError):
        DICE.attach(iamkit.CustomPolicy("abatement_rate", lambda step: enabled.append(gc.isenabled()) / 0)).simulate()
    assert enabled == [True]


def test_a_folder_that_refuses_files_is_reported_at_the_first_refusal(tmp_path, monkeypatch):
    """On Windows, `tempfile` would take each refusal for a name that is taken, and try two billion times."""
    attempts = []

    def refuse(path, *arguments, **options):
        attempts.append(path)
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch, refused("Cannot write to the folder .* Permission denied"):
        patch.delattr(tempfile, "TemporaryFile")
        patch.setattr(os, "open", refuse)
        patch.setattr(Path, "open", refuse)
        write_bytes(tmp_path / "result.nc", b"")
    assert len(attempts) == 1
