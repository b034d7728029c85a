"""Serves the page to this computer alone, from a thread of its own."""

import asyncio
import functools
import re
import secrets
import threading
from concurrent.futures import Future
from typing import Any

from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from panel.io.application import Application
from tornado import httpserver, httputil, ioloop, netutil, routing, web

from iamkit import IamkitError
from iamkit_explorer._page.page import Page
from iamkit_explorer._session import Session

_ADDRESS = "127.0.0.1"
_NAMES = (_ADDRESS, "localhost")
# Bokeh compiles its callbacks in the page, and Panel writes styles into it.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; base-uri 'none'; form-action 'none'"


class Server:
    """The address has a secret in it, since other users of a computer can reach its loopback too."""

    def __init__(self, session: Session, port: int) -> None:
        try:
            sockets = netutil.bind_sockets(_checked(port), _ADDRESS)
        except OSError as error:
            raise IamkitError(f"Port {port} cannot be used ({error.strerror}). Pick another, or none.") from None
        prefix = f"/{secrets.token_hex(16)}"
        self.url = f"http://{_ADDRESS}:{sockets[0].getsockname()[1]}{prefix}/"
        started: Future[Any] = Future()
        serve = self._serve(session, sockets, prefix, started)
        self._thread = threading.Thread(target=asyncio.run, args=[serve], name="iamkit server", daemon=True)
        self._thread.start()
        self._end = started.result()

    def wait(self) -> None:
        while self._thread.is_alive():
            self._thread.join(0.5)  # on Windows, Ctrl-C does not end a wait without a limit

    def stop(self) -> None:
        if self._thread.is_alive():
            self._end()
            self._thread.join()

    async def _serve(self, session: Session, sockets: list[Any], prefix: str, started: Future[Any]) -> None:
        try:
            # Not `panel.serve`, which adds routes that import modules and open files named in the request.
            app = BokehTornado(
                {"/": Application(FunctionHandler(functools.partial(_fill, session)))},
                prefix=prefix,
                extra_websocket_origins=_NAMES,
                transforms=[_Headers],
                use_index=False,
                include_headers=[],
                include_cookies=[],
            )
            http = httpserver.HTTPServer(_Gate(app, prefix))
            http.add_sockets(sockets)
            server, ended = BaseServer(ioloop.IOLoop.current(), app, http), asyncio.Event()
            server.start()
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(functools.partial(asyncio.get_running_loop().call_soon_threadsafe, ended.set))
        await ended.wait()
        server.stop()
        await http.close_all_connections()


def _fill(session: Session, document: Document) -> None:
    Page(session, document)


def _checked(port: Any) -> int:
    if type(port) is not int or not 0 <= port < 2**16:
        raise IamkitError(f"The port is {port!r}. Give a whole number from 0 to 65535.")
    return port


class _Gate(routing.Router):
    """Refuses a request that names another host, as after DNS rebinding, or that another site's page has sent."""

    def __init__(self, app: web.Application, prefix: str) -> None:
        self._app, self._routes = app, re.compile(rf"{prefix}(/|/ws|/static/.+)?")
        self._refusal = web.Application(
            default_handler_class=web.ErrorHandler, default_handler_args={"status_code": 403}
        )

    def find_handler(self, request: httputil.HTTPServerRequest, **options: Any) -> Any:
        host = request.headers.get("Host", "")
        own = f"http://{host}"
        # Any port will do, so that a tunnel may use another.
        is_local = re.sub(r":\d+$", "", host) in _NAMES and request.headers.get("Origin", own) == own
        app = self._app if is_local and self._routes.fullmatch(request.path) else self._refusal
        return app.find_handler(request, **options)


class _Headers(web.OutputTransform):
    def transform_first_chunk(self, status_code: int, headers: Any, chunk: bytes, finishing: bool) -> Any:
        headers["Content-Security-Policy"], headers["Referrer-Policy"] = _POLICY, "no-referrer"
        return status_code, headers, chunk
