"""Runs validators and checks with tripwires in place of parameters, to learn which of those they read."""

from __future__ import annotations

import contextlib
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
from iamkit._contract.setting import Setting


class Read(BaseException):
    """A check has used a further parameter. It is no `Exception`, so that the check's own handlers let it through."""


class TrackedValue:
    """Stands in for a value. It tells its type and shape, and any other use is recorded and ends the check."""

    def __init__(self, location: Location, shape: tuple[int, ...], read: set[Location]) -> None:
        self._location, self._read = location, read
        self.shape, self.ndim, self.size = shape, len(shape), int(np.prod(shape))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.ndarray if self.shape else float

    def __len__(self) -> int:
        return self.shape[0]

    def __array_function__(self, function: Any, *_: Any) -> Any:
        return getattr(self, function.__name__) if function in (np.shape, np.ndim) else self.trip()

    def trip(self, *_: Any, **__: Any) -> NoReturn:
        if not isinstance(sys.exception(), IamkitError):  # else the verdict is in, and is only being worded
            self._read.add(self._location)
        raise Read

    __getattr__ = trip


_BINARY = "add sub mul matmul truediv floordiv mod divmod pow"
_OTHER = "lt le gt ge eq ne hash bool float int index round neg pos abs iter getitem contains array repr str format"
for _name in [*_BINARY.split(), *(f"r{name}" for name in _BINARY.split()), *_OTHER.split()]:
    setattr(TrackedValue, f"__{_name}__", TrackedValue.trip)


def _is_ours(function: object) -> bool:
    """What `iamkit.field` validates is checked for all draws at once."""
    function = getattr(function, "converter", function)
    return function is None or getattr(function, "__module__", None) == field.__module__


def _own_validators(owner: object) -> Iterator[tuple[attrs.Attribute[Any], Callable[..., object]]]:
    for attribute in fields(owner):
        if attribute.validator and not _is_ours(attribute.validator):
            yield attribute, attribute.validator


@cached
def _read_by_controls(structure: Structure, layout: Layout) -> frozenset[Location]:
    """Controls come from compiled code, which takes every parameter. Tracing that code shows which it uses."""
    read: set[Location] = set()

    def controls(vector: Any) -> Any:
        wires = {at: TrackedValue(at, shape, read) for at, shape in layout if at not in read}
        return structure.unpack((vector, None)).override(wires).setting().controls

    vector = jax.ShapeDtypeStruct((sum(int(np.prod(shape)) for shape in structure.shapes),), float)
    while True:
        known = len(read)
        with contextlib.suppress(Read, Exception), jax.disable_jit():
            jax.make_jaxpr(lambda numbers: controls(numbers))(vector)  # a new function, so that it is traced anew
            if len(read) == known:
                return frozenset(read)
        if len(read) == known:
            return frozenset(at for at, _ in layout)


@attrs.frozen(eq=False)
class _WithControls(Assembly):
    controls: Any = None

    def setting(self, receiver: object = None) -> Setting:
        setting = super().setting(receiver)
        if setting.grid is self.grid:
            object.__setattr__(setting, "controls", self.controls)
        return setting


class ReadTracker:
    """Tries values for the parameters in `read`, which grows whenever a check touches another of `layout`."""

    def __init__(self, assembly: Assembly, layout: Layout) -> None:
        self._assembly, shapes = assembly, dict(layout)
        self._for_controls = _read_by_controls(assembly.flatten()[0], layout)
        converts = any(not _is_ours(attribute.converter) for _, at, attribute, _ in assembly.fields() if at in shapes)
        self.read = set(shapes if converts else self._for_controls)
        self._wired = assembly.override({at: TrackedValue(at, shape, self.read) for at, shape in layout})
        owners = sorted({at[:depth] for at in shapes for depth in range(1, len(at))}, key=len, reverse=True)
        self._validators = {at: list(_own_validators(lookup(assembly.parts, at))) for at in owners}
        self._settled: set[Location] = set()
        self._controls = assembly.setting().controls

    def passes(self, values: Mapping[Location, Any]) -> bool:
        try:
            controls = self._controls
            if self._for_controls:
                controls = self._assembly.override({at: values[at] for at in self._for_controls}).setting().controls
            assembly = self._wired.override(values)
            for location, validators in self._validators.items():
                if location in self._settled:
                    continue
                owner = lookup(assembly.parts, location)
                for attribute, validator in validators:
                    validator(owner, attribute, getattr(owner, attribute.name))
                if hasattr(owner, "__attrs_post_init__"):
                    owner.__attrs_post_init__()
                elif not any(at[: len(location)] == location for at in self.read):
                    self._settled.add(location)  # it has passed without reading any drawn value
            _WithControls(assembly.parts, assembly.grid, assembly.slots, assembly.defaults, controls=controls).check()
        except (Read, Exception):
            return False
        return True
