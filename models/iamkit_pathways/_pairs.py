"""Lists the pairs of runs in a file."""

from typing import Any

import pandas as pd

from iamkit import IamkitError
from iamkit_pathways._choices import split_options
from iamkit_pathways._pathway import Pathway
from iamkit_pathways._reading import read_pair
from iamkit_pathways._source import matches, open_sources, pick

_COLUMNS = ["model", "reference", "scenario", "usable", "cost", "gdp", "reason", "caveats", "pathway"]


def find_pairs(source: Any, *, reference: str | None = None, model: str | None = None, **options: Any) -> pd.DataFrame:
    """Read a source once, and try each of its scenarios against the reference of the same model.

    Args:
        source: As in `Pathway.from_iamc`.
        reference: The name of the reference run. It can be left out if there is only one candidate.
        model: Try only this model.
        **options: As in `Pathway.from_iamc`. They hold for every pair.

    Returns:
        One row for each pair, with `model`, `reference`, `scenario` and `usable`. A usable pair has its `pathway`, its
        `cost` and `gdp`, and as `caveats` the warnings that `from_iamc` would give. The others have a `reason`.
    """
    choices, fields = split_options(Pathway, options, "find_pairs")
    references, scenarios = open_sources(source, model, [choices.cost, choices.gdp, *(choices.units or ())])
    models = list(scenarios.runs) if model is None else [pick("model", model, scenarios.runs, scenarios.name)]
    candidates = sorted({run for name in models for run in references.runs.get(name, ())})
    reference = pick("reference", reference, candidates, references.name)
    rows = []
    for name in models:
        own = matches(reference, scenarios.runs[name]) if references is scenarios else []
        for scenario in [run for run in scenarios.runs[name] if run not in own] or own:
            row: dict[str, Any] = dict.fromkeys(_COLUMNS, "") | {"usable": False, "pathway": None}
            try:
                if not matches(reference, references.runs.get(name, ())):
                    raise IamkitError(f"{name} has no run {reference}. Try it with another `reference`.")
                runs, caveats = read_pair(references, scenarios, (name, reference, scenario), choices, fields)
                pathway = Pathway(runs=runs, **fields)
            except IamkitError as error:
                row["reason"] = str(error)
            else:
                notes = dict(pathway.runs.provenance)
                row |= {"usable": True, "cost": notes["cost"], "gdp": notes["iamc_gross_output"]}
                row |= {"caveats": "\n".join(caveats), "pathway": pathway}
            rows.append(row | {"model": name, "reference": reference, "scenario": scenario})
    return pd.DataFrame(rows, columns=_COLUMNS).sort_values(["model", "scenario"], ignore_index=True)
