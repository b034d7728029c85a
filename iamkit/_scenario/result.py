"""The result of a run, the errors that carry one, and saving and loading it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import attrs
import xarray as xr

from iamkit._basics.errors import IamkitError, warn
from iamkit._basics.resources import check_integer
from iamkit._engine.simulate import replay
from iamkit._files.description import describe_scenario, restore_scenario
from iamkit._files.disk import PathLike
from iamkit._files.netcdf import SavedResult, read_result, write_result
from iamkit._scenario import scenario as scenarios
from iamkit._solver.report import SolverReport


@attrs.frozen(eq=False, repr=False)
class Result:
    """The outcome of `Scenario.simulate`, `optimize` or `equilibrium`.

    `result[name]` is short for `result.data[name]`, and `name in result` says whether it has that variable.

    Attributes:
        welfare: The expected sum of utility × discount factor × step length, in the model's utils.
        data: Every variable, with `units` and `long_name` in its `attrs`.
        solver: The solver's report, or `None` after `simulate`.
        failures: The reason for each failed path, by its number. Means and welfare leave these paths out.
    """

    welfare: float
    data: xr.Dataset
    _scenario: scenarios.Scenario | dict[str, Any]  # its description if it came from a file
    solver: SolverReport | None = None
    failures: Mapping[int, str] = attrs.field(factory=dict)

    @property
    def scenario(self) -> scenarios.Scenario:
        """The scenario with its fitted parameters, ready to run again.

        Raises:
            IamkitError: The result came from a file, and its scenario cannot be rebuilt, as when a plug-in is
                not installed.
        """
        if isinstance(self._scenario, dict):
            try:
                return scenarios.scenario_from(*restore_scenario(self._scenario))
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                raise IamkitError(
                    f"The saved scenario is damaged ({error!r}). Copy or compute the file again."
                ) from None
        return self._scenario

    def __getitem__(self, name: str) -> xr.DataArray:
        if not isinstance(name, str):
            raise IamkitError(f"A result takes one name, not {name!r}. Pick several from `result.data`.")
        if name not in self.data.variables:
            raise IamkitError.unknown("variable", name, map(str, self.data.data_vars))
        return self.data[name]

    def __contains__(self, name: str) -> bool:
        return name in self.data.variables

    def replay(self, path: int) -> xr.Dataset:
        """Run one path again, to see all its variables even if they were not kept or the path failed.

        Args:
            path: The number of the path, counted from 0.

        Returns:
            Every variable of that path, up to and past a failure. The path's draws are in `attrs`.

        Raises:
            IamkitError: The result is deterministic, or has no path of that number.
        """
        options = self.data.attrs
        if "paths" not in options:
            raise IamkitError("This result is deterministic and has no paths to replay. Use `result.data`.")
        assembly = scenarios.assembly_of(self.scenario)
        path = check_integer("path", path, 0, self.data.sizes["path"] - 1)
        return replay(assembly, options["paths"], options["seed"], options["sampling"], path, self.failures)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its scenario to a NetCDF file, which `iamkit.load` and plain xarray open.

        Args:
            path: The file. An existing one is replaced atomically.

        Raises:
            IamkitError: The file cannot be written.
        """
        write_result(as_saved(self), path)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self.data.sizes.items())
        lines = [f"Result({self.data.attrs['model']}, welfare={self.welfare:.10g}, {sizes})"]
        if self.solver:
            lines.append(f"  solver     {self.solver.message}")
        if self.failures:
            lines.append(f"  failures   {len(self.failures):,} paths, left out of welfare and means")
        lines.append(f"  variables  {', '.join(map(str, self.data.data_vars))}")
        return "\n".join(lines)


class ConvergenceError(IamkitError):
    """`optimize` stopped short of an optimum, or `equilibrium` short of an equilibrium.

    Attributes:
        result: The run at the last point, with `solver.converged` false.
    """

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


class InfeasibleError(ConvergenceError):
    """No policy that the solver found meets the limits.

    Attributes:
        closest: The value reached where a limit is missed by most, under the policy that misses least.
            It is in the unit of the limited variable.
    """

    def __init__(self, message: str, result: Result | None = None, closest: float | None = None) -> None:
        super().__init__(message, result)
        self.closest = closest


def load(path: PathLike) -> Result:
    """Open a file written by `Result.save`.

    It opens even if a plug-in that it used is not installed; only `Result.scenario` needs that.
    `result.data.attrs["versions"]` says which package versions computed it.

    Args:
        path: The NetCDF file.

    Returns:
        The result, with all its data in memory.

    Raises:
        IamkitError: The file is missing or damaged, was not written by `Result.save`, or has a newer format.
    """
    return Result(*read_result(path))


def as_saved(result: Result) -> SavedResult:
    """Return a result as plain data, without rebuilding a scenario that came from a file."""
    if isinstance(result._scenario, dict):
        description = result._scenario
    else:
        description = describe_scenario(scenarios.assembly_of(result._scenario))
    return SavedResult(result.welfare, result.data, description, result.solver, dict(result.failures))


def check_result(result: object, name: str) -> Result:
    """Return an argument that must be a Result, and warn if its solver did not converge. Messages call it `name`."""
    if not isinstance(result, Result):
        raise IamkitError(f"{name} is a {type(result).__name__}. Pass what `simulate` or `optimize` returns.")
    if result.solver and not result.solver.converged:
        warn(f"{name} is not an optimum. {result.solver.message}")
    return result
