"""The guards, against a server that the test starts on loopback; the command; and a notebook."""

import http.client
import re
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest

from iamkit_explorer import explore
from support import ROOT, refused

SAVED = ROOT / "tests" / "data" / "release_1_0" / "swapped.nc"
UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
UPGRADE |= {"Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ=="}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def url():
    with explore(SAVED) as explorer:
        yield explorer.url


def get(url, tail="", **headers):
    parts = urlsplit(url)
    connection = http.client.HTTPConnection("127.0.0.1", parts.port)
    try:
        connection.request("GET", tail if tail.startswith("/") else parts.path + tail, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode(errors="replace") if answer.status == 200 else ""
    finally:
        connection.close()


def test_it_listens_on_loopback_only(url):
    listening = [each.laddr for each in psutil.Process().net_connections() if each.status == psutil.CONN_LISTEN]
    assert {address.ip for address in listening if address.port == urlsplit(url).port} == {"127.0.0.1"}
    with refused("Pick another"):
        explore(SAVED, port=urlsplit(url).port)


def test_other_hosts_and_origins_are_refused(url):
    port = urlsplit(url).port
    status, page = get(url)
    assert status == 200
    token = re.search(r'"token":"(.+?)"', page)[1]
    socket = UPGRADE | {"Sec-WebSocket-Protocol": f"bokeh, {token}"}
    for host in (f"example.invalid:{port}", f"localhost.example.invalid:{port}", ""):
        assert get(url, Host=host)[0] in (400, 403)
        assert get(url, "ws", Host=host, Origin=f"http://{host}", **socket)[0] in (400, 403)
    for origin in ("http://example.invalid", f"http://127.0.0.1:{port + 1}", "null"):
        assert get(url, "ws", Origin=origin, **socket)[0] == 403
    assert get(url, "ws", Origin=f"http://127.0.0.1:{port}", **socket)[0] == 101


def test_nothing_is_served_but_the_page_and_its_scripts(url):
    assert get(url, "static/js/bokeh.min.js")[0] == 200
    for tail in ("/", "/static/js/bokeh.min.js", "autoload.js", "components/x", "static/../__init__.py"):
        assert get(url, tail)[0] in (403, 404)


def test_the_command_serves_until_it_is_interrupted():
    # A background job inherits an ignored SIGINT, which a terminal's user never has.
    code = "import signal, iamkit._cli as cli; signal.signal(signal.SIGINT, signal.default_int_handler); cli.main()"
    command = [sys.executable, "-c", code, "explore", SAVED.with_name("folder"), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert get(process.stdout.readline().split()[-1])[0] == 200
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=120)[1], process.returncode) == ("", 0)
        finally:
            process.kill()


def test_without_the_extra_it_says_what_to_install():
    code = "import sys; sys.modules.update(panel=None, bokeh=None); from iamkit._cli import main; main()"
    finished = subprocess.run([sys.executable, "-c", code, "explore"], capture_output=True, text=True)
    assert finished.returncode == 1
    assert finished.stderr.endswith('pip install ".[explore]"\n')
