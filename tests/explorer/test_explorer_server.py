"""The explorer's server, spoken to as a client could: it runs on loopback in this process, with no browser."""

import gc
import http.client
import json
import time
import tracemalloc
from contextlib import ExitStack, closing

import pytest
from explorer_tools import serving, simulated
from websockets.sync.client import connect

from dxunc.explorer.form import File
from dxunc.explorer.guard import UPLOAD_BYTES
from dxunc.model.empirical import Results
from dxunc.reading.groups import Groups

pytestmark = pytest.mark.xdist_group("explorer")
COLUMNS = {"data_value": "marker", "data_label": "status", "data_diseased": "case"}


@pytest.fixture(scope="module")
def address():
    with serving() as own:
        yield own


def request(address, method, path, body=None, headers=()):
    with closing(http.client.HTTPConnection(address, timeout=60)) as connection:
        connection.request(method, path, body, dict(headers))
        with connection.getresponse() as response:
            return response.status


class Client:
    """One tab, on Shiny's protocol, that shows the Data tab. `heard` is all that the server has sent it."""

    def __init__(self, address, socket, **inputs):
        self.address, self.socket, self.heard = address, socket, ""
        self.socket.send(
            json.dumps({"method": "init", "data": {".clientdata_output_data_result_hidden": False} | inputs})
        )
        self.ask("wait")

    def ask(self, method, *arguments):
        self.socket.send(json.dumps({"method": method, "args": arguments, "tag": 1}))
        while "response" not in (message := json.loads(self.socket.recv(120))):
            self.heard += json.dumps(message, ensure_ascii=False)
        return message["response"]

    def send(self, **inputs):
        self.socket.send(json.dumps({"method": "update", "data": inputs}))
        self.ask("wait")  # any request is answered only after what came before it

    def post(self, content, name="a.csv"):
        job = self.ask("uploadInit", [{"name": name, "size": len(content), "type": ""}])["value"]
        assert request(self.address, "POST", f"/{job['uploadUrl']}", content) == 200
        return job["jobId"]

    def upload(self, content, name="a.csv"):
        assert "error" not in self.ask("uploadEnd", self.post(content, name), "data_file")
        self.ask("wait")


@pytest.fixture
def client(address):
    with ExitStack() as sockets:
        yield lambda **own: Client(
            address, sockets.enter_context(connect(f"ws://{address}/websocket/", proxy=None, max_size=None)), **own
        )


@pytest.mark.parametrize("place", ["data_file", "assay_file", "study_file"])
def test_a_path_that_a_client_sends_is_neither_read_nor_deleted(client, tmp_path, place):
    (path := tmp_path / "private.csv").write_text("secret_column,b\n1,2\n")
    info = [{"name": "a.csv", "size": 1, "type": "text/csv", "datapath": str(path)}]
    tab = client(**{place: info})
    tab.send(**{place: [info[0] | {"size": 2}]})
    assert "error" in tab.ask("uploadEnd", tab.ask("uploadInit", info)["value"]["jobId"], place)
    tab.upload(b"uploaded_column,b\n1,2\n", name=str(path))
    assert ("uploaded_column" in tab.heard, "secret_column" in tab.heard, path.exists()) == (True, False, True)


def test_an_upload_never_touches_the_disk(client, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    client().post(b"a,b\n1,2\n")
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_an_upload_belongs_to_the_tab_that_announced_it(client, address):
    owner, other = client(), client()
    ticket = owner.post(b"owners_column,b\n1,2\n")
    for arguments in [(ticket, "data_file"), ("made up", "data_file"), ([ticket], "data_file")]:
        assert "error" in other.ask("uploadEnd", *arguments)
    assert "error" in owner.ask("uploadEnd", owner.post(b"a\n1\n"), "threshold")
    assert "error" in owner.ask("uploadInit", [{"name": "a"}, {"name": "b"}])
    assert request(address, "POST", "/upload/made-up", b"a") == 400
    owner.ask("uploadEnd", ticket, "data_file")
    owner.send()
    other.send()
    assert ("owners_column" in owner.heard, "owners_column" in other.heard) == (True, False)
    assert request(address, "POST", f"/upload/{ticket}", b"again") == 400


@pytest.mark.slow
def test_a_closed_page_leaves_nothing_of_its_data_in_memory(client):
    def held():
        return sum(type(own) in (File, Groups, Results) for own in gc.get_objects())

    gc.collect()
    before, tab = held(), client()
    tab.upload(simulated().to_csv().encode())
    tab.send(**COLUMNS)
    for family in ("lognormal", "empirical"):
        tab.send(
            data_family=family, **{f".clientdata_output_{name}_result_hidden": False for name in ("accuracy", "roc")}
        )
    assert ("These data are in use" in tab.heard, held() > before) == (True, True)
    tracemalloc.start()
    try:
        for _ in range(5):  # never finished, and only the last three are kept
            tab.post(bytes(10_000_000))
        assert 30e6 < tracemalloc.get_traced_memory()[0] < 45e6
        tab.socket.close()
        deadline = time.monotonic() + 20
        while (held() > before or tracemalloc.get_traced_memory()[0] > 5e6) and time.monotonic() < deadline:
            time.sleep(0.3)
        assert (held() <= before, tracemalloc.get_traced_memory()[0] < 5e6) == (True, True)
    finally:
        tracemalloc.stop()


def test_nonsense_leaves_the_session_alive(client, capsys):
    tab = client(source=["fpg"], data_text={"a": 1}, no_such_control=1)
    for button in ("../../pyproject.toml", "accuracy_exe", {"a": 1}, "save_study"):
        tab.send(download=button)
    assert tab.heard.count("The file was not made") == 4
    tab.send(source="ogtt", data_text="")
    tab.send(download="save_study")
    assert '"name": "study.toml"' in tab.heard
    assert "Traceback" not in capsys.readouterr().err


SOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/", {"Host": "other.example"}, 403),
        ("/", {"Origin": "http://other.example"}, 403),
        ("/", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("/websocket/", SOCKET, 101),
        ("/websocket/", SOCKET | {"Origin": "http://other.example"}, 403),
        ("/websocket/", SOCKET | {"Origin": "http://127.0.0.1:1"}, 403),
        ("/upload/a", {"Content-Length": str(UPLOAD_BYTES + 1)}, 413),
        ("/upload/a", {"Transfer-Encoding": "chunked"}, 411),
    ],
)
def test_other_sites_are_refused(address, path, headers, status):
    assert request(address, "GET", path, headers=headers) == status
