"""What the explorer's tests share: a tab's text without a browser, and a server in this process."""

import html
import json
import re
import socket
import threading
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
from htmltools import TagList

import dxunc as dx
from dxunc.explorer import view
from dxunc.explorer.form import File
from dxunc.explorer.serve import make_server
from dxunc.explorer.state import Start, State
from dxunc.explorer.tabs import TABS
from dxunc.explorer.warm_up import Warmer

START = Start(dx.examples.fpg, "fpg", method="calibrated")
TAB = {tab.key: tab for tab in TABS}


def simulated(seed=0):
    """80 ill and 120 well patients: a skewed marker, one that falls in disease, and their site."""
    random, ill = np.random.default_rng(seed), np.repeat([True, False], [80, 120])
    return pd.DataFrame(
        {
            "marker": np.exp(random.normal(np.where(ill, 5, 2.7), np.where(ill, 2, 0.7))).round(1),
            "falls": random.normal(np.where(ill, 10, 15), 1.8).round(1),
            "site": random.choice(["north", "south"], 200),
            "status": np.where(ill, "case", "control"),
        }
    )


def with_data(value="marker", frame=None, state=None, **values):
    """A page with a table uploaded, its columns chosen and a threshold typed."""
    state = state or State(START)
    content = (simulated() if frame is None else frame).to_csv(index=False).encode()
    state.receive("data_file", File("my data.csv", content))
    state.change({"data_value": value, "data_label": "status", "data_diseased": "case"})
    state.change({"threshold": 40} | values)
    return state


class Shown:
    """A tab as the page would show it."""

    def __init__(self, state, tab):
        self.html = str(TagList(view.render(state, TAB[tab])))
        self.commands = [html.unescape(line) for line in re.findall(r"<pre>(.*?)</pre>", self.html, re.DOTALL)]
        self.text = " ".join(html.unescape(re.sub(r"<pre>.*?</pre>|<[^>]*>", " ", self.html, flags=re.DOTALL)).split())
        self.buttons = [json.loads(html.unescape(own)) for own in re.findall(r'data-set="([^"]*)"', self.html)]

    def alerts(self, kind):
        found = re.findall(rf'class="alert alert-{kind}"[^>]*>\s*<span>(.*?)</span>', self.html, re.DOTALL)
        return [html.unescape(text) for text in found]


@contextmanager
def serving(start=START):
    """The address of an explorer on loopback, which warms nothing up."""
    server = make_server(start, "127.0.0.1", Warmer())
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        while not server.started:
            assert thread.is_alive()
            time.sleep(0.01)
        try:
            yield f"127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()
