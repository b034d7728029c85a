"""Checks that the reverse-mode gradient, on which `optimize` relies, exists and is finite."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.assembly import Assembly
from iamkit._basics.compilation.jit import jit
from iamkit._basics.errors import IamkitError
from iamkit._basics.types import PyTree, Values
from iamkit.testing._trial import Trial, one_path


def check_gradients(trial: Trial) -> None:
    """Differentiate the sum of all variables of one path with respect to every parameter and control."""
    assembly = jax.tree.map(jnp.asarray, trial.assembly)
    name = trial.name

    def total(assembly: Assembly, pulses: Values) -> jax.Array:
        values = one_path(assembly, trial.noise[0], pulses)
        return jnp.stack([array.sum() for array in values.values()]).sum()

    pulses = {control: jnp.zeros(limits.start.shape) for control, limits in assembly.setting().controls.items()}
    try:
        by_parameter, by_control = jit(jax.grad(total, argnums=(0, 1)), "once")(assembly, pulses)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise IamkitError(
            f"{name} cannot be differentiated: {str(error).splitlines()[0]} Replace callbacks and `while_loop` "
            "by `jax.numpy`, `lax.scan` or `lax.custom_root`."
        ) from error
    gradients = {path: value for path, _, _, value in by_parameter.fields()} | by_control
    not_finite = [path for path, gradient in gradients.items() if not _is_finite(gradient)]
    if not_finite:
        raise IamkitError(
            f"With {name}, the gradient with respect to {', '.join(not_finite[-3:])} is not finite. Look for a root, "
            "power or logarithm of 0 (use iamkit.power), also in the branch that a `jnp.where` does not take."
        )


def _is_finite(gradient: PyTree) -> bool:
    """Return whether all arrays are finite. Static fields, such as text, have no gradient and pass."""
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient) if isinstance(leaf, jax.Array))
