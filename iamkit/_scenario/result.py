"""What a run returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import xarray as xr

from iamkit._basics.errors import IamkitError, warn

if TYPE_CHECKING:
    from iamkit._scenario.scenario import Scenario


@attrs.frozen
class SolverReport:
    """How `optimize` ended.

    Attributes:
        converged: The residual is at most 1e-6 and every limit is met to 1e-6.
        iterations: The number of iterations.
        residual: The largest projected gradient, in units where half its square is the gain still
            to be had from that parameter, as a share of the welfare value of all output.
        message: The outcome in words.
        method: `"lbfgs"` or `"adam"`.
        objective: The value that was maximised; expected welfare unless an objective is attached.
    """

    converged: bool
    iterations: int
    residual: float
    message: str
    method: str
    objective: float


@attrs.frozen(eq=False, repr=False)
class Result:
    """The outcome of `Scenario.simulate` or `Scenario.optimize`. `result[name]` is short for `result.data[name]`.

    Attributes:
        welfare: The expected sum of utility × discount factor × step length.
        data: Every variable, with `units` and `long_name`.
        solver: The solver's report, or `None` after `simulate`.
        failures: The reason for each failed path, by its number. Means and welfare leave these paths out.
    """

    welfare: float
    data: xr.Dataset
    _scenario: Any  # a Scenario, or its description if it came from a file
    solver: SolverReport | None = None
    failures: Mapping[int, str] = attrs.field(factory=dict)

    @property
    def scenario(self) -> Scenario:
        """The scenario with its fitted parameters, ready to run again."""
        if isinstance(self._scenario, dict):
            from iamkit._files.description import restore_scenario

            try:
                return restore_scenario(self._scenario)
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
        """Run one path again and return all its variables, up to and past a failure. Its draws are in `attrs`."""
        from iamkit._engine.sample import whole
        from iamkit._engine.simulate import replay

        if "paths" not in self.data.attrs:
            raise IamkitError("This result is deterministic and has no paths to replay. Use `result.data`.")
        paths, seed, sampling = (self.data.attrs[name] for name in ("paths", "seed", "sampling"))
        return replay(self.scenario, paths, seed, sampling, whole("path", path, 0, paths - 1), self.failures)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that `iamkit.load` and plain xarray open. An existing file is replaced atomically."""
        from iamkit._files.netcdf import save

        save(self, path)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self.data.sizes.items())
        lines = [f"Result({self.data.attrs['model']}, welfare={self.welfare:.10g}, {sizes})"]
        if self.solver:
            lines.append(f"  solver     {self.solver.message}")
        if self.failures:
            lines.append(f"  failures   {len(self.failures):,} paths, left out of welfare and means")
        lines.append(f"  variables  {', '.join(map(str, self.data.data_vars))}")
        return "\n".join(lines)


def check_result(result: Any, name: str) -> Result:
    """Return a result that is about to be quoted, after a warning if it is no optimum."""
    if not isinstance(result, Result):
        raise IamkitError(f"{name} is a {type(result).__name__}. Pass what `simulate` or `optimize` returns.")
    if result.solver and not result.solver.converged:
        warn(f"{name} is not an optimum. {result.solver.message}")
    return result
