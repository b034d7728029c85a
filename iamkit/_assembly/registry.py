"""What installed packages offer through entry points."""

from importlib.metadata import entry_points
from typing import Any, Literal

from iamkit._basics.component import Component
from iamkit._basics.errors import IamkitError, warn
from iamkit._contract.model import Model
from iamkit._contract.plugin import Plugin

KINDS = ("models", "parts", "plugins", "studies")


def installed(kind: Literal["models", "parts", "plugins", "studies"] | str) -> dict[str, Any]:
    """Return the classes (for studies, the functions) registered in the entry-point group `iamkit.<kind>`, by name.

    An entry that fails to load gives a warning that names its package, and is left out.

    >>> installed("plugins")["limit"].__name__
    'Limit'
    """
    if kind not in KINDS:
        raise IamkitError.unknown("kind", kind, KINDS)
    base = {"models": Model, "parts": Component, "plugins": Plugin}.get(kind)
    found: dict[str, Any] = {}
    entries = [
        (entry.dist.name if entry.dist else entry.module, entry) for entry in entry_points(group=f"iamkit.{kind}")
    ]
    # iamkit's own come first, so that no other package can take over one of their names.
    for package, entry in sorted(entries, key=lambda pair: (pair[0] != "iamkit", pair[0])):
        try:
            if entry.name in found:
                raise ValueError("another package has taken that name")
            loaded = entry.load()
            if not (isinstance(loaded, type) and issubclass(loaded, base) if base else callable(loaded)):
                raise TypeError(f"{entry.value} is not a {base.__name__ + ' class' if base else 'function'}")
            found[entry.name] = loaded
        except (Exception, SystemExit) as error:
            warn(
                f"The package {package} offers {entry.name!r} among its {kind}, but it is left out: "
                f"{type(error).__name__}: {error}. Repair or uninstall {package}."
            )
    return dict(sorted(found.items()))
