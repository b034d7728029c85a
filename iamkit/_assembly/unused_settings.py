"""Warns of a setting that has no effect, because another field or a discount curve overrides it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from iamkit._assembly.assembly import Assembly, Structure
from iamkit._basics.compilation.caches import cached
from iamkit._basics.compilation.jit import Jitted, jit
from iamkit._basics.compilation.tracing import independent_of
from iamkit._basics.component import Component, Location, fields, is_number, is_static, label, lookup
from iamkit._basics.errors import blame, warn
from iamkit._basics.types import PyTree, Values
from iamkit._contract.model import Model
from iamkit._contract.step import Step


class _Parameter(NamedTuple):
    """A parameter with its defaults.

    Attributes:
        path: Its dotted path.
        value: Its value.
        model_default: Its value in the part that the model has by default.
        class_default: The default of the class that declares it.
        overridden_by: The path of a field that is set, and overrides it.
    """

    path: str
    value: Any
    model_default: Any
    class_default: Any
    overridden_by: str | None

    @property
    def is_changed(self) -> bool:
        return _differs(self.value, self.model_default) and _differs(self.value, self.class_default)


def changed_paths(assembly: Assembly) -> list[str]:
    """Return the paths of the parameters that hold something other than their default."""
    return [path for path, parameter in _parameters(assembly).items() if parameter.is_changed]


def overridden(assembly: Assembly, paths: Collection[str]) -> dict[str, str]:
    """Return, for each of these parameters that is overridden, a sentence that says by what."""
    return _reasons(assembly, [parameter for path, parameter in _parameters(assembly).items() if path in paths])


def warn_overridden(reasons: Mapping[str, str]) -> None:
    """Give one warning for each reason, which lists the paths that have it."""
    for reason in dict.fromkeys(reasons.values()):
        paths = [path for path in reasons if reasons[path] == reason]
        warn(f"{', '.join(paths)} {'is' if len(paths) == 1 else 'are'} overridden: {reason}")


def warn_newly_overridden(new: Assembly, old: Assembly | None = None, just_set: Collection[object] = ()) -> None:
    """Warn of what the user has set and is overridden in `new`, unless the user was told so for `old`."""
    has_curve = new.plugin_for("discount_curve") is not None
    candidates = {}
    for path, parameter in _parameters(new).items():
        if not (parameter.overridden_by or (has_curve and path.startswith("model."))):
            continue
        is_new_value = path in just_set and _differs(parameter.value, parameter.model_default)
        if parameter.is_changed or path in new.uncertain or is_new_value:
            candidates[path] = parameter
    reasons = _reasons(new, list(candidates.values()))
    if reasons and old is not None:
        before = _parameters(old)
        for path in overridden(old, reasons):
            if path in new.uncertain:
                was_told = path in old.uncertain and path not in just_set
            else:
                was_told = path in old.uncertain or not _differs(candidates[path].value, before[path].value)
            if was_told:
                del reasons[path]
    warn_overridden(reasons)


def warn_if_nothing_is_random(assembly: Assembly) -> None:
    """Warn of settings that choose among paths, in an optimisation that has only one."""
    unused = [label(objective) for objective in assembly.plugins_for("objective")]
    unused += [
        f"`tail` of {label(limit)}" for limit in assembly.plugins_for("constraints") if getattr(limit, "tail", None)
    ]
    if unused:
        warn(
            f"Nothing in this scenario is random, so there are no paths to choose among for {' and '.join(unused)}. "
            "Leave that out, or add random rates or a distribution."
        )


def _parameters(assembly: Assembly) -> dict[str, _Parameter]:
    return {each.path: each for name, part in assembly.parts.items() for each in _parameters_of(part, name)}


def _parameters_of(part: Component, prefix: str, default_part: object = None) -> Iterator[_Parameter]:
    for attribute in fields(part):
        value, path = getattr(part, attribute.name), f"{prefix}.{attribute.name}"
        default: Any = getattr(default_part, attribute.name, attribute.default)
        if isinstance(value, Component) and not attribute.metadata.get("table"):
            is_plain_factory = not getattr(default, "takes_self", True)
            yield from _parameters_of(value, path, default.factory() if is_plain_factory else default)
            continue
        other = attribute.metadata.get("overridden_by")
        overridden_by = f"{prefix}.{other}" if other and getattr(part, other) is not None else None
        if isinstance(value, Mapping):
            for key, item in value.items():
                item_default = default.get(key) if isinstance(default, Mapping) else default
                yield _Parameter(f"{path}.{key}", item, item_default, item_default, overridden_by)
        else:
            yield _Parameter(path, value, default, attribute.default, overridden_by)


def _differs(value: Any, other: Any) -> bool:
    if value is other or isinstance(other, attrs.Factory):  # type: ignore[arg-type]  # a computed default is unknown
        return False
    if type(value) is float and type(other) in (float, int):
        return value != other
    if is_number(value) or is_number(other):
        return not np.array_equal(value, other)
    return value != other


def _reasons(assembly: Assembly, parameters: list[_Parameter]) -> dict[str, str]:
    reasons = {
        parameter.path: f"{parameter.overridden_by} is given and overrides it. Change that instead, or set it to None."
        for parameter in parameters
        if parameter.overridden_by
    }
    curve = assembly.plugin_for("discount_curve")
    paths = {parameter.path for parameter in parameters if parameter.path.startswith("model.")}
    if curve and paths:
        name = type(curve).__name__
        for path, effects in _used_only_for_discounting(assembly, paths).items():
            remaining = f" It still moves the model's {' and '.join(effects)}." if effects else ""
            reasons[path] = (
                f"{name} replaces the model's own discounting.{remaining} Change the curve instead, or "
                f"remove it with `without({name})`."
            )
    return reasons


def _used_only_for_discounting(assembly: Assembly, paths: Collection[str]) -> dict[str, list[str]]:
    """Return those of these parameters that the model's discount factors read, and that leave its steps unchanged.

    Each comes with its other effects, which may be on the range of a control or on what the last step stands for.
    """
    alone = Assembly({"model": assembly.model}, assembly.grid)
    structure, vector = alone.flatten()
    numeric = tuple(
        location
        for path, location, attribute, value in alone.fields()
        if path in paths and is_number(value) and not is_static(attribute, value)
    )
    effects = {}
    for location in _read_by_discount_factors(structure, numeric):
        # Tracing is not enough here, since a step may read a parameter only to cancel it.
        _, perturbed = alone.override({location: 0.99 * lookup(alone.parts, location) + 1e-6}).flatten()
        steps = _steps_function(structure)
        unchanged = np.all(np.isclose(steps(vector), steps(perturbed), rtol=1e-11, atol=0, equal_nan=True), axis=1)
        if unchanged[:-1].all():
            controls = _outputs_that_read(structure, (location,), _control_ranges)
            moved = [f"bounds or first guess for {name}" for name in controls]
            effects[".".join(location)] = moved if unchanged[-1] else [*moved, "last step"]
    return effects


def _read_by_discount_factors(structure: Structure, locations: tuple[Location, ...]) -> list[Location]:
    """Find them by bisection, since a model may have a hundred uncertain parameters and each test is a trace."""
    if not locations or not _outputs_that_read(structure, locations, _discount_factors):
        return []
    if len(locations) == 1:
        return list(locations)
    halves = locations[: len(locations) // 2], locations[len(locations) // 2 :]
    return [location for half in halves for location in _read_by_discount_factors(structure, half)]


@cached
def _outputs_that_read(
    structure: Structure, locations: tuple[Location, ...], outputs: Callable[[Assembly], Values]
) -> list[str]:
    """Return the names of the outputs that depend on any of these parameters."""
    names: list[str] = []

    def trace(alone: Assembly) -> None:
        def with_values(values: list[jax.Array]) -> Values:
            return outputs(alone.override(dict(zip(locations, values, strict=True))))

        independent = independent_of([lookup(alone.parts, location) for location in locations], with_values)
        names.extend(sorted(outputs(alone).keys() - independent))

    jax.eval_shape(trace, jax.tree.unflatten(structure.tree, [np.zeros(shape) for shape in structure.shapes]))
    return names


def _discount_factors(alone: Assembly) -> Values:
    with blame(alone.model, "discount_factors"):
        return {"discount_factors": jnp.asarray(alone.model.discount_factors(alone.grid.times))}


def _control_ranges(alone: Assembly) -> Values:
    with blame(alone.model, "controls"):
        return {name: _as_vector(control) for name, control in alone.model.controls(alone.grid).items()}


@cached
def _steps_function(structure: Structure) -> Jitted:
    """Return a function from the model's numbers to a row for each step: all that it computes from the first state."""

    def rows(vector: jax.Array) -> jax.Array:
        alone = structure.unpack((vector, None))
        grid = alone.grid
        clock = {"index": np.arange(len(grid)), "year": grid.years, "time": grid.times, "length": grid.lengths}
        # A control's first guess may itself follow from the parameter, so all steps take one fixed value.
        controls = {name: jnp.full(np.shape(each.start)[1:], 0.25) for name, each in alone.setting().controls.items()}
        by_step = jax.tree.map(jnp.asarray, (clock, alone.model_drivers()))
        return jax.lax.map(lambda row: _step_from_first_state(alone.model, controls, *row), by_step)

    return jit(rows, "once")


def _step_from_first_state(model: Model, controls: Values, clock: Values, drivers: PyTree) -> jax.Array:
    zero = jnp.zeros((len(model.regions),) if model.regions else ())
    rates: Values = dict.fromkeys(("short_rate", "forward_rate", "discount_factor"), jnp.full((), 0.02))
    with blame(model, "produce or consume"):
        state = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), dict(model.initial_state()))
        step = Step(**clock, **rates, drivers=drivers, state=state, emissions_pulse=zero)
        flows = model.produce(dict(state), dict(controls), step)
        costs = {stream: flows[stream] for stream in model.cost_streams}
        step = attrs.evolve(step, gross_output=flows["gross_output"], consumption_pulse=zero)
        consumed = model.consume(state, dict(controls), flows, costs, step)
        return _as_vector((costs, flows["emissions"], consumed))


def _as_vector(tree: PyTree) -> jax.Array:
    return jnp.concatenate([jnp.ravel(jnp.asarray(leaf)) for leaf in jax.tree.leaves(tree)])
