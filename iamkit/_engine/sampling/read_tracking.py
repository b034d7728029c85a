"""Finds out which uncertain parameters the validators and `check` methods of an assembly read.

The checks run with a proxy in place of each parameter that they are not yet known to read. A proxy has no value: when
a check uses it, it records its parameter and stops the check with an exception. The caller then runs the checks again
with a real value for that parameter. Checks that pass without using a proxy would pass with any values in their place.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

import attrs
import jax
import numpy as np

from iamkit._assembly.assembly import Assembly, Layout, Structure
from iamkit._basics.compilation.caches import cached
from iamkit._basics.component import Location, fields, lookup
from iamkit._basics.errors import IamkitError
from iamkit._basics.field import field
from iamkit._contract.model import Control
from iamkit._contract.setting import Setting


class ProxyWasRead(BaseException):
    """A check has used a proxy. This is no `Exception`, so that the check's own handlers let it through."""


class ParameterProxy:
    """Stands in for a parameter's value, and tells only its type and shape.

    Any other use adds its location to the set `read`, and raises `ProxyWasRead`.
    """

    def __init__(self, location: Location, shape: tuple[int, ...], read: set[Location]) -> None:
        self._location = location
        self._read = read
        self.shape = shape
        self.ndim = len(shape)
        self.size = int(np.prod(shape))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """The class that `isinstance` sees."""
        return np.ndarray if self.shape else float

    def __len__(self) -> int:
        return self.shape[0]

    def __array_function__(self, function: Callable[..., object], *_: object) -> object:
        if function is np.shape:
            return self.shape
        if function is np.ndim:
            return self.ndim
        self._record_read()

    def _record_read(self, *_: object, **__: object) -> NoReturn:
        # While an `IamkitError` is being handled, a check has already failed, and the value only goes into a message.
        if not isinstance(sys.exception(), IamkitError):
            self._read.add(self._location)
        raise ProxyWasRead

    __getattr__ = _record_read


# Python looks up special methods on the class and not through `__getattr__`, so each one must be set.
_BINARY_OPERATORS = "add sub mul matmul truediv floordiv mod divmod pow"
_OTHER_METHODS = (
    "lt le gt ge eq ne hash bool float int index round neg pos abs iter getitem contains array repr str format"
)
for _name in _BINARY_OPERATORS.split():
    setattr(ParameterProxy, f"__{_name}__", ParameterProxy._record_read)
    setattr(ParameterProxy, f"__r{_name}__", ParameterProxy._record_read)
for _name in _OTHER_METHODS.split():
    setattr(ParameterProxy, f"__{_name}__", ParameterProxy._record_read)


def _is_custom(function: object) -> bool:
    """Say whether a validator or converter is an author's. Those of `iamkit.field` are applied to all draws at once."""
    function = getattr(function, "converter", function)  # an `attrs.Converter` wraps the function
    return function is not None and getattr(function, "__module__", None) != field.__module__


def _custom_validators(component: object) -> Iterator[tuple[attrs.Attribute[Any], Callable[..., object]]]:
    for attribute in fields(component):
        if attribute.validator and _is_custom(attribute.validator):
            yield attribute, attribute.validator


@cached
def _read_by_controls(structure: Structure, layout: Layout) -> frozenset[Location]:
    """Return the parameters in `layout` on which the controls depend, or all of them if that cannot be found out.

    The controls come from compiled code, which takes every parameter and so would read every proxy. Here that code is
    traced without `jit`, again and again, until it reads no further proxy.
    """
    read: set[Location] = set()

    def controls(vector: jax.Array) -> Mapping[str, Control]:
        proxies = {
            location: ParameterProxy(location, shape, read) for location, shape in layout if location not in read
        }
        return structure.unpack((vector, None)).override(proxies).setting().controls

    vector = jax.ShapeDtypeStruct((sum(int(np.prod(shape)) for shape in structure.shapes),), float)
    while True:
        count_before = len(read)
        try:
            with jax.disable_jit():
                jax.make_jaxpr(lambda numbers: controls(numbers))(vector)  # a new function, so that it is traced anew
        except (ProxyWasRead, Exception):
            if len(read) == count_before:  # it failed for another reason than a read
                return frozenset(location for location, _ in layout)
        else:
            if len(read) == count_before:
                return frozenset(read)


@attrs.frozen(eq=False)
class _AssemblyWithControls(Assembly):
    """An assembly whose controls are given, since computing them would read every proxy."""

    controls: Mapping[str, Control] | None = None

    def setting(self, receiver: object = None) -> Setting:
        setting = super().setting(receiver)
        if setting.grid is self.grid:
            object.__setattr__(setting, "controls", self.controls)
        return setting


class ReadTracker:
    """Runs an assembly's checks with values for some of the parameters in `layout`, and with proxies for the others.

    Attributes:
        read: The parameters that the checks are known to read. The set grows whenever a check uses a proxy.
    """

    def __init__(self, assembly: Assembly, layout: Layout) -> None:
        self._assembly = assembly
        shapes = dict(layout)
        structure, _ = assembly.flatten()
        self._read_by_controls = _read_by_controls(structure, layout)
        # `passes` runs no converters, so if an author wrote one, every parameter counts as read.
        has_custom_converter = any(
            _is_custom(attribute.converter) for _, location, attribute, _ in assembly.fields() if location in shapes
        )
        self.read = set(shapes if has_custom_converter else self._read_by_controls)
        proxies = {location: ParameterProxy(location, shape, self.read) for location, shape in layout}
        self._with_proxies = assembly.override(proxies)
        # The components that hold one of the parameters at any depth, the innermost first.
        holders = {location[:depth] for location in shapes for depth in range(1, len(location))}
        self._validators = {
            holder: list(_custom_validators(lookup(assembly.parts, holder)))
            for holder in sorted(holders, key=len, reverse=True)
        }
        self._always_valid: set[Location] = set()  # components whose validators passed without any drawn value
        self._default_controls = assembly.setting().controls

    def passes(self, values: Mapping[Location, np.ndarray | float]) -> bool:
        """Say whether all checks pass with these values for the parameters in `read`, and without using a proxy."""
        try:
            controls = self._controls(values)
            assembly = self._with_proxies.override(values)
            self._run_validators(assembly)
            _AssemblyWithControls(
                assembly.parts, assembly.grid, assembly.slots, assembly.defaults, controls=controls
            ).check()
        except (ProxyWasRead, Exception):
            return False
        return True

    def _controls(self, values: Mapping[Location, np.ndarray | float]) -> Mapping[str, Control]:
        if not self._read_by_controls:
            return self._default_controls
        assembly = self._assembly.override({location: values[location] for location in self._read_by_controls})
        return assembly.setting().controls

    def _run_validators(self, assembly: Assembly) -> None:
        """Run what attrs would run on making each component: its custom validators and `__attrs_post_init__`."""
        for holder, validators in self._validators.items():
            if holder in self._always_valid:
                continue
            component = lookup(assembly.parts, holder)
            for attribute, validator in validators:
                validator(component, attribute, getattr(component, attribute.name))
            if hasattr(component, "__attrs_post_init__"):
                component.__attrs_post_init__()
            elif not any(location[: len(holder)] == holder for location in self.read):
                self._always_valid.add(holder)
