"""The backward pass, on which `optimize` relies, must exist and be finite."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import Values
from iamkit.testing._trial import Trial, one_path


def check_gradients(trial: Trial) -> None:
    assembly, name = jax.tree.map(jnp.asarray, trial.assembly), trial.name

    def total(assembly: Assembly, pulses: Values) -> jax.Array:
        return jnp.stack([array.sum() for array in one_path(assembly, trial.noise[0], pulses).values()]).sum()

    pulses = {control: jnp.zeros(limits.start.shape) for control, limits in assembly.setting().controls.items()}
    try:
        by_parameter, by_control = jit(jax.grad(total, argnums=(0, 1)), "once")(assembly, pulses)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise IamkitError(
            f"{name} cannot be differentiated: {str(error).splitlines()[0]} Replace callbacks and `while_loop` "
            "by `jax.numpy`, `lax.scan` or `lax.custom_root`."
        ) from error
    slopes = {path: value for path, _, _, value in by_parameter.fields()} | by_control
    broken = [
        path
        for path, slope in slopes.items()
        if any(isinstance(x, jax.Array) and not np.isfinite(x).all() for x in jax.tree.leaves(slope))
    ]
    if broken:
        raise IamkitError(
            f"With {name}, the gradient with respect to {', '.join(broken[-3:])} is not finite. Look for a root, power "
            "or logarithm of 0 (use iamkit.power), also in the branch that a `jnp.where` does not take."
        )
