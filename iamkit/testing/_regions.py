"""Checks that a plug-in gives the same world totals when an economy is split into identical regions."""

from __future__ import annotations

import jax
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.variables import scenario_variables
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit._contract.model import Model
from iamkit._scenario.scenario import Scenario, assembly_of
from iamkit.testing._fixtures import SmallModel, SplitModel
from iamkit.testing._trial import Trial, one_path, warnings_as_failures

_REMEDY = "Or refuse a model that has `regions` in `check`."


def check_regions(trial: Trial, values: Values) -> None:
    """Compare the plug-in on `SmallModel` and on `SplitModel`. `values` are those of the trial's first path."""
    assembly, name = trial.assembly, trial.name
    hooks = {hook for hook, location in assembly.slots if location[0] == trial.key}
    if hooks <= {"discount_curve", "discounting", "objective"}:  # these never see a regional value
        return

    def with_model(model: Model) -> Assembly:
        return assembly_of(Scenario(model, assembly.grid).attach(*assembly.attached))

    def run(assembly: Assembly) -> Values:
        # A new function makes JAX trace the author's code again, and only tracing gives the warnings.
        return jax.device_get(jit(lambda *arguments: one_path(*arguments), "once")(assembly, trial.noise[0]))

    try:
        split = with_model(SplitModel())
        if type(assembly.model) is not SmallModel or assembly.default_policies != split.default_policies:
            values = run(with_model(SmallModel()))
    except IamkitError:
        return  # The plug-in refuses regions, or needs more than the small model has.
    try:
        with warnings_as_failures():
            split_values = run(split)
    except IamkitError as error:
        raise IamkitError(f"{name} fails on a model with regions: {error} {_REMEDY}") from error
    for key in scenario_variables(split, split.setting()):
        expected = values.get(key)
        total = split_values.get(f"world_{key}", split_values.get(key))
        if expected is not None and total is not None:
            _check_same_total(name, key, expected, total)


def _check_same_total(name: str, key: str, expected: np.ndarray, total: np.ndarray) -> None:
    """Compare a variable in one economy with its world total over the regions, if the two are comparable."""
    if total.shape != expected.shape or not np.isfinite(expected).all():
        return
    if not np.allclose(total, expected, rtol=1e-6, atol=1e-9 * abs(expected).max(initial=0) + 1e-12):
        index = np.argmax(~np.isclose(total, expected, rtol=1e-6, atol=0))
        raise IamkitError(
            f"With {name}, the world's {key} is {expected.flat[index]:.6g} in one economy, but {total.flat[index]:.6g} "
            f"when that is split into {len(SplitModel.regions)} identical regions. A single number counts once for "
            f"each region: share a world amount out, as by `step.gross_output / step.gross_output.sum()`. {_REMEDY}"
        )
