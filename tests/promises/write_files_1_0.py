"""Wrote `tests/data/release_1_0` under iamkit 1.0.0. It records where those files came from; do not run it again."""

import json
import warnings
from pathlib import Path

from scipy import stats

import iamkit
from iamkit_dice import Dfair, Dice2013, Dice2016, Dice2023, WeitzmanDamage
from iamkit_funding import AbatementFunding
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp
from iamkit_rice import Rice2010

assert not hasattr(iamkit, "Feedback")
warnings.simplefilter("ignore", iamkit.IamkitWarning)
short = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2115, 10))
curve = iamkit.ZeroCurve(iamkit.Table([2015, 2100], [0.02, 0.01], extend="hold"))
wild = {"model.climate.sensitivity": stats.norm(3, 3)}
few = {"keep": ["temperature"], "bands": ["emissions"], "means": ["consumption"]}
results = {
    "limited": short.attach(curve, iamkit.Limit("temperature", upper=3.0), iamkit.SocialCostOfCarbon()).optimize(),
    "failures": short.attach(HullWhite(), Ramp(), AbatementFunding(years=20))
    .with_parameters(wild)
    .simulate(paths=16, seed=3, **few),
    "rice": Rice2010().baseline().simulate(means=["temperature", "emissions", "abatement_rate"]),
    "dice2023": iamkit.Scenario(Dice2023()).simulate(means=["temperature", "emissions", "consumption"]),
    "swapped": iamkit.Scenario(Dice2013(damage=WeitzmanDamage(), climate=Dfair())).simulate(means=["temperature"]),
}
assert results["failures"].failures
for name, result in results.items():
    result.save(f"{name}.nc")
expected = {
    name: {
        "welfare": result.welfare,
        "failures": len(result.failures),
        "sums": {key: float(array.sum()) for key, array in result.data.data_vars.items() if array.dtype.kind == "f"},
    }
    for name, result in results.items()
}
Path("expected.json").write_text(json.dumps(expected, indent=1) + "\n")
iamkit.run_study("study.toml", "folder")
