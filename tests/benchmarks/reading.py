"""One series from a large IAMC file against `pandas.read_csv`: `python tests/benchmarks/reading.py [megabytes]`.

Each read has a process of its own. Time and peak memory are counted from after the imports, and are the best of three.
"""

import argparse
import importlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

YEARS = range(2010, 2101, 5)
CHOICE = {"model": "Model 0", "scenario": "Scenario 0", "region": "World", "variable": "Emissions|CO2|Sector 7"}
TARGET = 3


def write(path, megabytes):
    """Write runs of 2,000 rows. The one that is read comes last, so that no reader can stop early."""
    random = np.random.default_rng(0)
    runs = max(1, round(megabytes * 1e6 / (2000 * 275)))
    with path.open("w") as file:
        file.write(f"Model,Scenario,Region,Variable,Unit,{','.join(map(str, YEARS))}\n")
        for run in reversed(range(runs)):
            for row, values in enumerate(random.uniform(1e4, 5e4, (2000, len(YEARS))).tolist()):
                labels = f"Model {run % 10},Scenario {run // 10},{('Asia', 'World')[row % 2]}"
                numbers = ",".join(f"{value:.4f}" for value in values)
                file.write(f"{labels},Emissions|CO2|Sector {row // 2},Mt CO2/yr,{numbers}\n")


def peak():
    """Return this process's peak memory in MB (Linux only)."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def measure(reader, path):
    import pandas as pd

    from iamkit import read_table

    importlib.import_module("iamkit._files.reading.values")
    before, start = peak(), time.perf_counter()
    found = read_table(path, "number", **CHOICE) if reader == "iamkit" else pd.read_csv(path)
    seconds, memory = time.perf_counter() - start, peak() - before
    if reader == "pandas":
        found = found.query(" and ".join(f"{key.title()} == {name!r}" for key, name in CHOICE.items())).iloc[0, 5:]
    print(json.dumps([seconds, memory, found.values.tolist()]))


def main(megabytes, rounds):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.csv")
        write(path, megabytes)
        work = f"One series of {path.stat().st_size / 1e6:.0f} MB"
        runs = {"iamkit": [], "pandas": []}
        for reader in [*runs] * rounds:
            output = subprocess.check_output([sys.executable, __file__, "--measure", reader, path])
            runs[reader].append(json.loads(output))
    np.testing.assert_allclose(runs["iamkit"][0][2], runs["pandas"][0][2], rtol=1e-12)
    print("| Work | iamkit | pandas.read_csv | Ratio | Target | |")
    for k, (name, unit) in enumerate([("time", "s"), ("memory", "MB")]):
        ours, theirs = (min(run[k] for run in own) for own in runs.values())
        ratio = ours / max(theirs, 1e-9)
        verdict = "met" if ratio <= TARGET else "MISSED"
        print(f"| {work}, {name} | {ours:.2f} {unit} | {theirs:.2f} {unit} | {ratio:.2f} | <= {TARGET} | {verdict} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("megabytes", nargs="?", type=float, default=50)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    measure(*arguments.measure) if arguments.measure else main(arguments.megabytes, arguments.rounds)
