"""Files that iamkit 1.1.0 wrote, by `write_files_1_1.py`, open and give the numbers that they gave then."""

import json
import pickle

import iamkit
from support import ROOT, close

FOLDER = ROOT / "tests" / "data" / "release_1_1"
WELFARE = json.loads((FOLDER / "welfare.json").read_text())


def test_a_saved_result_runs_again():
    result = iamkit.load(FOLDER / "tipping.nc")
    assert result.welfare == WELFARE["tipping"]
    close(result.scenario.simulate(paths=6, keep=[]).welfare, WELFARE["tipping"])


def test_pickled_scenarios_load_although_their_private_modules_have_moved():
    content = (FOLDER / "scenarios.pickle").read_bytes()
    assert all(module in content for module in (b"_assembly.joint", b"_assembly.sources", b"_basics.stated"))
    loaded = pickle.loads(content)
    for name in ("table", "regional"):
        close(loaded[name].simulate().welfare, WELFARE[name])
    assert loaded["table"].with_parameters(loaded["draws"]) == loaded["table"]
    assert pickle.loads(b"ciamkit._assembly.laws\nIndependent\n.") is iamkit.Independent
