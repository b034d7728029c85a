"""Cases that run side by side stay apart, within memory, and can be stopped."""

import contextlib
import threading
import warnings

import pytest

import iamkit
from iamkit._basics.progress import Progress
from iamkit._study.executors import threads
from iamkit._study.executors.threads import Task, run_in_threads
from support import DICE, RAMP


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "cpu_count", lambda: 2)


def test_tasks_overlap_unless_they_share_a_structure_or_exceed_memory():
    meeting, running, together = threading.Barrier(2, timeout=60), set(), []

    def task(name, structure, memory=1):
        def call():
            running.add(name)
            if name in ("a", "b"):
                meeting.wait()
            together.append(set(running))
            running.remove(name)
            return name

        return name, Task(call, structure, memory)

    tasks = dict([task("a", 1), task("twin", 1), task("b", 2), task("huge", 3, 10**10)])
    assert dict(run_in_threads(tasks)) == {name: name for name in tasks}
    assert not any({"a", "twin"} <= names or ("huge" in names and len(names) > 1) for names in together)


def test_an_interrupt_stops_what_is_running():
    def endless():
        with Progress("Optimising") as progress:
            while True:
                progress.advance()

    def interrupted():
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        list(run_in_threads({"endless": Task(endless, 1, 1), "interrupted": Task(interrupted, 2, 1)}))
    assert set(threading.enumerate()) <= before


def test_a_thread_that_drops_its_warnings_leaves_those_of_another():
    meeting = threading.Barrier(2, timeout=60)

    def speak(text):
        meeting.wait()
        warnings.warn(text, iamkit.IamkitWarning, stacklevel=1)
        meeting.wait()

    def case(dropping):
        with iamkit.collect_warnings() as heard:
            with iamkit.collect_warnings() if dropping else contextlib.nullcontext():
                speak("first")
            speak("second")
        return [str(warning.message) for warning in heard]

    tasks = {"drops": Task(lambda: case(True), 1, 1), "keeps": Task(lambda: case(False), 2, 1)}
    assert dict(run_in_threads(tasks)) == {"drops": ["second"], "keeps": ["first", "second"]}


def test_each_case_has_its_own_warnings_and_is_what_its_file_holds(tmp_path):
    limited = DICE.attach(iamkit.Limit("temperature", upper=2.5))
    cases = {"warm": iamkit.Case(limited, optimize=False), "ramp": iamkit.Case(RAMP)}
    filters, show = list(warnings.filters), warnings.showwarning
    with warnings.catch_warnings(action="error", category=iamkit.IamkitWarning):
        results = iamkit.run_cases(cases, tmp_path)
    assert (list(results), list(results.errors)) == (["ramp"], ["warm"])
    assert (warnings.filters, warnings.showwarning) == (filters, show)
    results["ramp"]["temperature"].values[:] = 0
    held, saved = results["ramp"], iamkit.load(tmp_path / "ramp.nc")
    assert held.data.identical(saved.data)
    assert (held.welfare, held.solver, held.scenario) == (saved.welfare, saved.solver, saved.scenario)
    assert held.welfare == RAMP.optimize().welfare
