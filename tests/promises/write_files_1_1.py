"""Wrote `tests/data/release_1_1` under iamkit 1.1.0. Never run it again: the files stand for that release."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import iamkit
from iamkit_dice import Dice2016
from iamkit_feedbacks import TippingPoint
from iamkit_ramps import Ramp
from iamkit_rice import Rice2010

DRAWS = {"model.climate.sensitivity": np.array([2.5, 3.0, 4.5]), "model.damage.coefficient": np.array([2, 3, 4]) / 1e3}


def scenarios():
    dice = iamkit.Scenario(Dice2016(), iamkit.TimeGrid.regular(2015, 2115, 5))
    times = xr.DataArray(np.linspace(60, 170, 12), {"region": list(Rice2010.regions)[::-1]})
    price = xr.DataArray(100.0, attrs={"units": "2010 USD/tC"})
    return {
        "table": dice.attach(iamkit.CarbonPrice(price)).with_parameters(iamkit.Joint(DRAWS)),
        "regional": iamkit.Scenario(Rice2010()).attach(Ramp(times)),
    }


if __name__ == "__main__":
    assert iamkit.__version__ == "1.1.0"
    folder = Path(sys.argv[1])
    (folder / "scenarios.pickle").write_bytes(pickle.dumps(scenarios() | {"draws": iamkit.Joint(DRAWS)}))
    welfare = {name: scenario.simulate().welfare for name, scenario in scenarios().items()}
    correlated = iamkit.Joint(
        {"model.climate.sensitivity": stats.lognorm(0.2, scale=3), "tipping_point.hazard": stats.uniform(0.001, 0.002)},
        correlation=0.5,
    )
    tipping = scenarios()["table"].attach(TippingPoint()).with_parameters(correlated).simulate(paths=6, keep=[])
    tipping.save(folder / "tipping.nc")
    (folder / "welfare.json").write_text(json.dumps(welfare | {"tipping": tipping.welfare}, indent=1) + "\n")
