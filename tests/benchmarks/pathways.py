"""Every pair of a large IAMC file against the first one, cold: `python tests/benchmarks/pathways.py [file]`.

The file defaults to iamc/engage_snapshot.csv in IAMKIT_REFERENCE_DATA. Each measurement has a process of its own,
without a compilation cache. It counts reading, compiling and simulating, from after the imports.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

TARGET = 20


def measure(path, reference, limit, pair):
    from iamkit import Scenario
    from iamkit_pathways import Pathway, find_pairs

    warnings.simplefilter("ignore")
    start = time.perf_counter()
    if pair:
        pathways = [Pathway.from_iamc(path, reference=reference, model=pair[0], scenario=pair[1])]
    else:
        pairs = find_pairs(path, reference=reference).query("usable").iloc[:limit]
        pathways, pair = pairs["pathway"], pairs[["model", "scenario"]].iloc[0].tolist()
    welfare = [Scenario(pathway).simulate().welfare for pathway in pathways]
    print(
        json.dumps({"seconds": time.perf_counter() - start, "count": len(welfare), "pair": pair, "first": welfare[0]})
    )


def main():
    def run(*more):
        cold = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        return json.loads(subprocess.check_output([sys.executable, *sys.argv, "--measure", *more], env=cold))

    every = run()
    first = run(*every["pair"])
    assert first["first"] == every["first"]
    ratio = every["seconds"] / first["seconds"]
    verdict = "met" if ratio < TARGET else "MISSED"
    print("| Work | All pairs | The first, cold | Ratio | Target | |")
    times = f"{every['seconds']:.1f} s | {first['seconds']:.2f} s | {ratio:.1f}"
    print(f"| {every['count']} published pairs, read and simulated | {times} | < {TARGET} | {verdict} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    usual = Path(os.environ.get("IAMKIT_REFERENCE_DATA", ""), "iamc", "engage_snapshot.csv")
    parser.add_argument("file", nargs="?", default=usual)
    parser.add_argument("--reference", default="EN_NPi2100")
    parser.add_argument("--limit", type=int, help="simulate only this many pairs")
    parser.add_argument("--measure", nargs="*", help=argparse.SUPPRESS)
    given = parser.parse_args()
    main() if given.measure is None else measure(given.file, given.reference, given.limit, given.measure)
