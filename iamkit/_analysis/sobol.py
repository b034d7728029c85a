"""Sobol indices: variance-based sensitivity analysis, with Saltelli's sampling design as SALib implements it."""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import numpy as np
import xarray as xr

from iamkit._analysis.derivatives import entry_label
from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions.blocks import independent_blocks
from iamkit._assembly.distributions.dependence import JointMember, TableRows
from iamkit._assembly.distributions.marginal import Independent, random_entries
from iamkit._basics.errors import IamkitError
from iamkit._basics.resources import check_integer
from iamkit._basics.warnings import collect_warnings
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.simulate import run_sample
from iamkit._scenario.scenario import Scenario, assembly_of

# For each variable of the answer, its key in SALib's output and its long name.
_INDICES = {
    "first_order": ("S1", "First-order index"),
    "first_order_confidence": ("S1_conf", "First-order index: half-width of the 95 % interval"),
    "total": ("ST", "Total index"),
    "total_confidence": ("ST_conf", "Total index: half-width of the 95 % interval"),
}


def sobol_indices(
    scenario: Scenario,
    variable: str = "welfare",
    *,
    at: Mapping[str, float | str] | None = None,
    samples: int = 1024,
    seed: int = 0,
) -> xr.Dataset:
    """Split the variance of a variable among the uncertain parameters. Needs the `sensitivity` extra.

    Parameters that are drawn together cannot be told apart, so they share one index, labelled `a + b`.
    The independent entries of an array each have their own, labelled `path[region]` or `path[index]`.

    Args:
        scenario: A scenario with distributions and deterministic rates. Its policies run as they stand.
        variable: The variable. By default, welfare.
        at: The labels that pick one number from it, such as `{"year": 2100}`. Welfare needs none.
        samples: A power of 2, 1,024 by default. The scenario runs on `samples` × (parameters + 2) paths.
        seed: The seed of the sample and of the bootstrap, 0 by default.

    Returns:
        The indices `first_order` and `total` along `parameter`, as shares of the variance. The half-widths of their
            95 % confidence intervals are `first_order_confidence` and `total_confidence`.

    Raises:
        IamkitError: SALib is missing; the scenario has random rates, no uncertain parameter, or only one group of
            dependent ones; `samples` is not a power of 2; `at` does not pick one number; a path fails; or the
            variable does not vary.
    """
    try:
        from SALib.analyze.sobol import analyze
        from SALib.sample.sobol import sample
    except ImportError:
        raise IamkitError("Sobol indices need SALib. Install iamkit with its `sensitivity` extra.") from None
    assembly = _without_systematic_sampling(assembly_of(scenario, "sobol_indices"))
    column_groups = _column_groups(assembly)
    groups = list(dict.fromkeys(column_groups))
    at = dict(at or {})
    if not groups or assembly.plugin_for("discounting"):
        raise IamkitError(
            "Sobol indices need uncertain parameters and deterministic rates. Give parameters distributions with "
            "`with_parameters`, and remove any rate model with `without`."
        )
    if check_integer("samples", samples, 2, 2**20).bit_count() != 1:
        raise IamkitError(f"samples is {samples}. Give a power of 2, such as 1024.")
    plan = Plan(assembly, samples * (len(groups) + 2), seed, "sobol", [variable])
    _check_selection(plan, variable, at)
    if len(groups) == 1 and (len(column_groups) > 1 or len(assembly.uncertain) > 1):
        raise IamkitError(
            f"{groups[0]} depend on each other, so their shares of the variance are not defined, and nothing else is "
            "uncertain. Give them independent distributions."
        )

    problem = _salib_problem(column_groups)
    # Sobol points are multiples of 2⁻³⁰. Half of that keeps them off 0, where a quantile may be infinite.
    uniforms = sample(problem, samples, calc_second_order=False, seed=seed) + 2.0**-31
    outputs = run_sample(assembly, plan, Sample(plan, uniforms))
    if outputs.failures:
        raise IamkitError(
            f"Sobol indices need every draw, and {len(outputs.failures)} failed. Narrow the distributions."
        )
    values = np.array(outputs.data[variable].sel(at))
    if np.ptp(values) == 0:
        raise IamkitError(f"{variable} does not vary with these parameters there. Pick another variable or year.")

    with collect_warnings(FutureWarning):
        # SALib takes a seed of 0 for no seed.
        indices = analyze(problem, values, calc_second_order=False, seed=seed % 2**31 + 1)
    variables = {
        name: ("parameter", indices[key], {"units": "1", "long_name": long_name})
        for name, (key, long_name) in _INDICES.items()
    }
    return xr.Dataset(variables, {"parameter": groups})


def _check_selection(plan: Plan, variable: str, at: Mapping[str, float | str]) -> None:
    """Check that `at` has a valid label for each dimension of the variable, and no others."""
    if variable not in plan.dims or set(at) != set(plan.dims[variable]):
        raise IamkitError(
            f"Pick one number of {variable} for each path: `at` needs the keys {plan.dims.get(variable)}."
        )
    for dim, label in at.items():
        if label not in plan.coordinates[dim].tolist():
            raise IamkitError.unknown(dim, label, map(str, plan.coordinates[dim]))


def _salib_problem(column_groups: list[str]) -> dict[str, object]:
    """Describe the uniforms to SALib: one input between 0 and 1 for each column, and their groups if any share one."""
    count = len(column_groups)
    problem = {"num_vars": count, "names": [str(column) for column in range(count)], "bounds": [[0, 1]] * count}
    if len(set(column_groups)) < count:
        problem["groups"] = column_groups
    return problem


def _without_systematic_sampling(assembly: Assembly) -> Assembly:
    """Make the row that a path gets from a table of draws depend on that path's uniform alone.

    Saltelli's design repeats uniforms across paths, and needs the same row for each repetition.
    """
    uncertain = dict(assembly.uncertain)
    for block in independent_blocks(assembly):
        if isinstance(block.source, TableRows):
            rows = attrs.evolve(block.source, evenly=False)
            uncertain |= {path: JointMember(rows, values) for path, values in block.distributions.items()}
    return attrs.evolve(assembly, uncertain=uncertain)


def _column_groups(assembly: Assembly) -> list[str]:
    """Return, for each column of uniforms, the label of the Sobol index that it counts towards."""
    labels = []
    for block in independent_blocks(assembly):
        path, distribution = next(iter(block.distributions.items()))
        shape = block.shapes[path]
        if block.source is None and isinstance(distribution, Independent) and shape:
            for index in random_entries(distribution, shape):
                labels.append(entry_label(path, index, shape, assembly.model.regions))
        else:
            labels += [" + ".join(block.distributions)] * block.uniforms_per_draw
    return labels
