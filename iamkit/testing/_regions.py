"""A plug-in must give the same world totals when an economy is split into identical regions."""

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
from iamkit.testing._stand_ins import SmallModel, SplitModel
from iamkit.testing._trial import Trial, one_path, warnings_as_failures


def check_regions(trial: Trial, values: Values) -> None:
    """`values` are those of the trial's first path."""
    assembly, name = trial.assembly, trial.name
    hooks = {hook for hook, place in assembly.slots if place[0] == trial.key}
    if hooks <= {"discount_curve", "discounting", "objective"}:
        return

    def on(model: Model) -> Assembly:
        return assembly_of(Scenario(model, assembly.grid).attach(*assembly.attached))

    def run(assembly: Assembly) -> Values:
        return jax.device_get(jit(lambda *given: one_path(*given), "once")(assembly, trial.noise[0]))

    try:
        split = on(SplitModel())
        if type(assembly.model) is not SmallModel or assembly.default_policies != split.default_policies:
            values = run(on(SmallModel()))
    except IamkitError:
        return  # It refuses regions, or needs more than the small model has.
    remedy = "Or refuse a model that has `regions` in `check`."
    try:
        with warnings_as_failures():
            totals = run(split)
    except IamkitError as error:
        raise IamkitError(f"{name} fails on a model with regions: {error} {remedy}") from error
    for key in scenario_variables(split, split.setting()):
        total, whole = totals.get(f"world_{key}", totals.get(key)), values.get(key)
        if whole is None or total is None or total.shape != whole.shape or not np.isfinite(whole).all():
            continue
        if not np.allclose(total, whole, rtol=1e-6, atol=1e-9 * abs(whole).max(initial=0) + 1e-12):
            at = np.argmax(~np.isclose(total, whole, rtol=1e-6, atol=0))
            raise IamkitError(
                f"With {name}, the world's {key} is {whole.flat[at]:.6g} in one economy, but {total.flat[at]:.6g} when "
                f"that is split into {len(SplitModel.regions)} identical regions. A single number counts once for "
                f"each region: share a world amount out, as by `step.gross_output / step.gross_output.sum()`. {remedy}"
            )
