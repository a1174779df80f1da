"""The explorer's server, spoken to as a client could: it runs on loopback in this process, with no browser."""

import base64
import gc
import http.client
import json
import re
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
    with serving() as served:
        yield served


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
        self.upload_url = re.search(r'"uploadUrl": "(.*?)"', self.heard)[1]

    def ask(self, method, *arguments):
        self.socket.send(json.dumps({"method": method, "args": arguments, "tag": 1}))
        while "response" not in (message := json.loads(self.socket.recv(300))):
            self.heard += json.dumps(message, ensure_ascii=False)
        return message["response"]

    def send(self, **inputs):
        self.socket.send(json.dumps({"method": "update", "data": inputs}))
        self.ask("wait")  # any request is answered only after what came before it

    def take(self, *steps):
        self.send(steps=steps)

    def post(self, content):
        assert request(self.address, "POST", f"/{self.upload_url}", content) == 200

    def upload(self, content, name="a.csv"):
        self.post(content)
        self.take({"upload": "data_file", "name": name})


@pytest.fixture
def client(address):
    with ExitStack() as sockets:
        yield lambda **inputs: Client(
            address, sockets.enter_context(connect(f"ws://{address}/websocket/", proxy=None, max_size=None)), **inputs
        )


@pytest.mark.parametrize("place", ["data_file", "assay_file", "study_file"])
def test_a_path_that_a_client_sends_is_neither_read_nor_deleted(client, tmp_path, place):
    (path := tmp_path / "private.csv").write_text("secret_column,b\n1,2\n")
    info = [{"name": "a.csv", "size": 1, "type": "text/csv", "datapath": str(path)}]
    tab = client(**{place: info})
    tab.send(**{place: [info[0] | {"size": 2}]})
    assert "error" in tab.ask("uploadInit", info)
    tab.take({"upload": place, "name": str(path)}, {"set": {place: info}})
    tab.upload(b"uploaded_column,b\n1,2\n", name=str(path))
    assert ("uploaded_column" in tab.heard, "secret_column" in tab.heard, path.exists()) == (True, False, True)


def test_an_upload_never_touches_the_disk(client, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    client().post(b"a,b\n1,2\n")
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


def test_an_upload_belongs_to_the_tab_that_sent_it(client, address):
    owner, other = client(), client()
    owner.post(b"owners_column,b\n1,2\n")
    other.take({"upload": "data_file", "name": "a.csv"})
    assert "The upload did not arrive" in other.heard
    assert request(address, "POST", "/upload/made-up", b"a") == 400
    owner.take({"upload": "data_file", "name": "a.csv"})
    other.take()
    assert ("owners_column" in owner.heard, "owners_column" in other.heard) == (True, False)


def test_steps_are_taken_in_their_order_and_a_file_holds_those_before_it(client):
    tab = client()
    tab.take({"set": {"threshold": "110"}}, {"save": "save_study"}, {"set": {"threshold": "140"}})
    content = base64.b64decode(re.search(r'"content": "(.*?)"', tab.heard)[1]).decode()
    assert "threshold = 110" in content


@pytest.mark.slow
def test_a_closed_page_leaves_nothing_of_its_data_in_memory(client):
    def held():
        return sum(type(thing) in (File, Groups, Results) for thing in gc.get_objects())

    gc.collect()
    before, tab = held(), client()
    tab.upload(simulated().to_csv().encode())
    tab.take({"set": COLUMNS})
    tab.send(**{f".clientdata_output_{name}_result_hidden": False for name in ("accuracy", "roc")})
    for family in ("lognormal", "empirical"):
        tab.take({"set": {"data_family": family}})
    assert ("These data are in use" in tab.heard, held() > before) == (True, True)
    tracemalloc.start()
    try:
        for _ in range(5):  # never handed in, and only the last is kept
            tab.post(bytes(10_000_000))
        assert 10e6 < tracemalloc.get_traced_memory()[0] < 25e6
        tab.socket.close()
        deadline = time.monotonic() + 20
        while (held() > before or tracemalloc.get_traced_memory()[0] > 5e6) and time.monotonic() < deadline:
            time.sleep(0.3)
        assert (held() <= before, tracemalloc.get_traced_memory()[0] < 5e6) == (True, True)
    finally:
        tracemalloc.stop()


def test_nonsense_leaves_the_session_alive(client, capsys):
    tab = client(steps=[{"set": {"source": ["fpg"], "data_text": {"a": 1}, "no_such_control": 1}}])
    for steps in (1, "set", [None, {"set": 1}, {"save": {"a": 1}}, {"upload": "threshold", "name": "a"}]):
        tab.send(steps=steps)
    tab.take(*({"save": button} for button in ("../../pyproject.toml", "accuracy_exe", "save_study")))
    assert tab.heard.count("The file was not made") == 3
    tab.take({"set": {"source": "ogtt", "data_text": ""}}, {"save": "save_study"})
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


def test_a_host_name_is_answered_in_any_case_and_no_other_is():
    with serving(host="LAB-PC") as named:
        hosts = ("lab-pc", "LAB-PC:8050", "lab-pc2")
        assert [request(named, "GET", "/", headers={"Host": host}) for host in hosts] == [200, 200, 403]
