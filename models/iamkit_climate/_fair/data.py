"""The calibrated members and the emissions that ship with FaIR. NOTICE gives their source."""

import functools
from importlib import resources

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

FIRST_YEAR, LAST_YEAR = 1750, 2500
PATHS = ("low", "medium", "high")

Values = dict[str, jax.Array]


@functools.cache
def _arrays() -> dict[str, np.ndarray]:
    with resources.files(__package__).joinpath("data.npz").open("rb") as file, np.load(file) as stored:
        arrays = dict(stored)
    for array in arrays.values():
        array.flags.writeable = False
    return arrays


def members() -> np.ndarray:
    """Return the members' numbers in increasing order."""
    return _arrays()["members"][0]


def parameters_of(member: ArrayLike) -> Values:
    """Return a member's parameters. Its number may be traced, so one compiled program serves them all."""
    names, table = _arrays()["parameter_names"].tolist(), _arrays()["members"]
    row = jnp.asarray(table.T)[jnp.searchsorted(members(), member, method="scan_unrolled")]
    row = jnp.where(row[0] == member, row, jnp.nan)
    return dict(zip(names[1:], row[1:], strict=True))


@functools.cache
def _series(path: str) -> dict[str, np.ndarray]:
    arrays = _arrays()
    series = dict(zip(arrays["input_names"].tolist(), np.hstack([arrays["history"], arrays[path]]), strict=True))
    # Land use has ceased by the last year, so its sum can be held like everything else.
    return series | {"co2": series["co2_fossil"] + series["co2_land"], "cleared": series["co2_land"].cumsum()}


def inputs(path: str, years: ArrayLike) -> dict[str, np.ndarray]:
    """Return history and then the named path in the given years. Later years repeat the last."""
    rows = np.minimum(np.asarray(years, int), LAST_YEAR) - FIRST_YEAR
    return {name: values[rows] for name, values in _series(path).items()}
