"""Variance-based sensitivity, through SALib."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import xarray as xr

from iamkit._assembly.assembly import Assembly
from iamkit._assembly.distributions.blocks import independent_blocks
from iamkit._assembly.distributions.dependence import JointMember, TableRows
from iamkit._assembly.distributions.marginal import Independent, random_entries
from iamkit._basics.errors import IamkitError
from iamkit._basics.resources import check_integer
from iamkit._basics.warnings import collect_warnings
from iamkit._engine.plan import Plan
from iamkit._engine.sampling.sample import Sample
from iamkit._engine.simulate import run
from iamkit._scenario.scenario import Scenario, assembly_of


def sobol_indices(
    scenario: Scenario,
    variable: str = "welfare",
    *,
    at: Mapping[str, Any] | None = None,
    samples: int = 1024,
    seed: int = 0,
) -> xr.Dataset:
    """Split the variance of a variable among the uncertain parameters. Needs the `sensitivity` extra.

    Parameters that are drawn together cannot be told apart, so they share one index, labelled `a + b`.
    The independent entries of an array each have their own, labelled `path[region]` or `path[index]`.

    Args:
        scenario: A scenario with distributions and deterministic rates. Its policies run as they stand.
        variable: The variable.
        at: The labels that pick one number from it, such as `{"year": 2100}`.
        samples: A power of 2. The scenario runs on `samples` × (parameters + 2) paths.
        seed: The seed of the sample and of the bootstrap.

    Returns:
        `first_order` and `total` along `parameter`, each with the half-width of its 95 % confidence interval.
    """
    try:
        from SALib.analyze.sobol import analyze
        from SALib.sample.sobol import sample
    except ImportError:
        raise IamkitError("Sobol indices need SALib. Install iamkit with its `sensitivity` extra.") from None
    assembly = _pointwise(assembly_of(scenario, "sobol_indices"))
    groups = _groups(assembly)
    names, at = list(dict.fromkeys(groups)), dict(at or {})
    if not names or assembly.one("discounting"):
        raise IamkitError(
            "Sobol indices need uncertain parameters and deterministic rates. Give parameters distributions with "
            "`with_parameters`, and remove any rate model with `without`."
        )
    if check_integer("samples", samples, 2, 2**20).bit_count() != 1:
        raise IamkitError(f"samples is {samples}. Give a power of 2, such as 1024.")
    plan = Plan(assembly, samples * (len(names) + 2), seed, "sobol", [variable])
    if variable not in plan.dims or set(at) != set(plan.dims[variable]):
        raise IamkitError(
            f"Pick one number of {variable} for each path: `at` needs the keys {plan.dims.get(variable)}."
        )
    for dim, label in at.items():
        if label not in plan.coordinates[dim].tolist():
            raise IamkitError.unknown(dim, label, map(str, plan.coordinates[dim]))

    if len(names) == 1 and (len(groups) > 1 or len(assembly.uncertain) > 1):
        raise IamkitError(
            f"{names[0]} depend on each other, so their shares of the variance are not defined, and nothing else is "
            "uncertain. Give them independent distributions."
        )
    problem = {"num_vars": len(groups), "names": list(map(str, range(len(groups)))), "bounds": [[0, 1]] * len(groups)}
    problem |= {"groups": groups} if groups != names else {}
    shares = sample(problem, samples, calc_second_order=False, seed=seed) + 2.0**-31
    result = run(assembly, plan, Sample(plan, shares))
    if result.failures:
        raise IamkitError(
            f"Sobol indices need every draw, and {len(result.failures)} failed. Narrow the distributions."
        )
    values = np.array(result.data[variable].sel(at))
    if np.ptp(values) == 0:
        raise IamkitError(f"{variable} does not vary with these parameters there. Pick another variable or year.")
    with collect_warnings(FutureWarning):
        # SALib takes a seed of 0 for no seed.
        indices = analyze(problem, values, calc_second_order=False, seed=seed % 2**31 + 1)
    meanings = {
        "first_order": ("S1", "First-order index"),
        "first_order_confidence": ("S1_conf", "First-order index: half-width of the 95 % interval"),
        "total": ("ST", "Total index"),
        "total_confidence": ("ST_conf", "Total index: half-width of the 95 % interval"),
    }
    variables = {
        name: ("parameter", indices[key], {"units": "1", "long_name": title}) for name, (key, title) in meanings.items()
    }
    return xr.Dataset(variables, {"parameter": names})


def _pointwise(assembly: Assembly) -> Assembly:
    """The design repeats shares and needs the same row for each repeat, so tables cannot be dealt out evenly."""
    uncertain = dict(assembly.uncertain)
    for factor in independent_blocks(assembly):
        if isinstance(factor.source, TableRows):
            rows = attrs.evolve(factor.source, evenly=False)
            uncertain |= {path: JointMember(rows, values) for path, values in factor.laws.items()}
    return attrs.evolve(assembly, uncertain=uncertain)


def _groups(assembly: Assembly) -> list[str]:
    """Return, for each column of shares, the label of the index that it counts towards."""
    labels, regions = [], assembly.model.regions
    for factor in independent_blocks(assembly):
        path, law = next(iter(factor.laws.items()))
        if factor.source or not isinstance(law, Independent) or not (shape := factor.shapes[path]):
            labels += [" + ".join(factor.laws)] * factor.width
            continue
        for *outer, last in random_entries(law, shape):
            entry = [*outer, regions[last] if shape[-1] == len(regions) else last]
            labels.append(f"{path}[{','.join(map(str, entry))}]")
    return labels
