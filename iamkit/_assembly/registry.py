"""The models, parts, plug-ins and studies that installed packages offer through entry points."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from iamkit._basics.component import Component
from iamkit._basics.errors import IamkitError, warn
from iamkit._contract.model import Model
from iamkit._contract.plugin import Plugin

KINDS = ("models", "parts", "plugins", "studies")
_BASE_CLASSES = {"models": Model, "parts": Component, "plugins": Plugin}  # a study is a function


def installed(kind: Literal["models", "parts", "plugins", "studies"] | str) -> dict[str, Any]:
    """Return what installed packages have registered in the entry-point group `iamkit.<kind>`.

    An entry that fails to load gives a warning that names its package, and is left out.

    >>> installed("plugins")["limit"].__name__
    'Limit'

    Args:
        kind: `"models"`, `"parts"`, `"plugins"` or `"studies"`.

    Returns:
        The classes, or for studies the functions, by their registered names in alphabetical order.

    Raises:
        IamkitError: The kind is none of these.
    """
    if kind not in KINDS:
        raise IamkitError.unknown("kind", kind, KINDS)
    entries = [(_package_of(entry), entry) for entry in entry_points(group=f"iamkit.{kind}")]
    # iamkit's own come first, so that no other package can take over one of their names.
    entries.sort(key=lambda pair: (pair[0] != "iamkit", pair[0]))
    loaded: dict[str, Any] = {}
    for package, entry in entries:
        try:
            if entry.name in loaded:
                raise ValueError("another package has taken that name")
            loaded[entry.name] = _load(entry, _BASE_CLASSES.get(kind))
        except (Exception, SystemExit) as error:
            warn(
                f"The package {package} offers {entry.name!r} among its {kind}, but it is left out: "
                f"{type(error).__name__}: {error}. Repair or uninstall {package}."
            )
    return dict(sorted(loaded.items()))


def _package_of(entry: EntryPoint) -> str:
    return entry.dist.name if entry.dist else entry.module


def _load(entry: EntryPoint, base: type | None) -> object:
    """Import what an entry point names. It must be a subclass of `base` or, without a base, a function."""
    loaded = entry.load()
    if base is None:
        if not callable(loaded):
            raise TypeError(f"{entry.value} is not a function")
    elif not (isinstance(loaded, type) and issubclass(loaded, base)):
        raise TypeError(f"{entry.value} is not a {base.__name__} class")
    return loaded
