"""The way in, which works without Panel far enough to say that it is missing."""

import atexit
import html
import importlib.util
from typing import TYPE_CHECKING, Any, Self

from iamkit import IamkitError, Result
from iamkit_explorer._session import Session
from iamkit_explorer._sources import starts_of

if TYPE_CHECKING:
    from iamkit_explorer._server import Server


class Explorer:
    """A running explorer. `explore` describes it."""

    def __init__(self, session: Session, server: "Server") -> None:
        self._session, self._server = session, server
        self.url = server.url
        atexit.register(self.stop)  # XLA aborts a process that ends in the middle of a solve

    @property
    def result(self) -> Result:
        state = self._session.settled()
        if state.error or not state.view:
            raise IamkitError(state.error)
        return state.view.result

    def wait(self) -> None:
        self._server.wait()

    def stop(self) -> None:
        atexit.unregister(self.stop)
        self._server.stop()
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()

    def __repr__(self) -> str:
        return f"<explorer at {self.url}>"

    def _repr_html_(self) -> str:
        url = html.escape(self.url)
        return (
            f'<iframe src="{url}" title="iamkit explorer" allow="clipboard-write" '
            'style="width: 100%; height: 820px; border: 0"></iframe>'
            f'<a href="{url}" target="_blank" rel="noreferrer">Open in a tab of its own</a>'
        )


def explore(source: Any = None, *, port: int = 0) -> Explorer:
    """Serve the explorer to this computer, and return at once. As the last line of a notebook's cell, it shows there.

    Args:
        source: A model, a `Scenario`, a `Case`, a `Result`, or a dict of these by name; or the path of a result file,
            a study's folder or a study file. By default, the model of Fries and Quante.
        port: The port; 0 takes a free one.

    Returns:
        An object with the page's `url`, and the `result` of its present settings, which waits for the solve.
        `wait()` keeps a script alive, and `stop()` or the end of a `with` block ends the explorer.
    """
    if not all(importlib.util.find_spec(name) for name in ("panel", "bokeh")):
        raise IamkitError('The explorer needs Panel and Bokeh. In a clone of iamkit, run: pip install ".[explore]"')
    session = Session(starts_of(source))  # it solves while Panel loads
    try:
        from iamkit_explorer._server import Server

        return Explorer(session, Server(session, port))
    except BaseException:
        session.close()
        raise
