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
from dxunc.explorer import downloads, messages, view
from dxunc.explorer.form import File
from dxunc.explorer.serve import make_server
from dxunc.explorer.state import Start, State
from dxunc.explorer.tabs import TABS
from dxunc.explorer.warm_up import Warmer

START = Start(dx.examples.fpg, "fpg")
TAB = {tab.key: tab for tab in TABS}
TABLE = {"source": "counts", "tp": 670, "fp": 202, "fn": 74, "tn": 640}
PRECISION = {"assay_mode": "precision", "assay_value": "result", "assay_factor_1": "day", "assay_factor_2": "run"}
SYNTAX = re.compile(
    r"(?<![\w-])--[a-z]|\b[a-z_]+=[\"'(\w]|\bdx\.|\bNone\b|\bTrue\b(?! positives| negatives)|could not be computed"
)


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


def precision_study(mean=100):
    """Ten days of two runs in duplicate, as cells from a spreadsheet."""
    day, run = np.repeat(np.arange(10), 4), np.tile([1, 1, 2, 2], 10)
    random = np.random.default_rng(1)
    result = (mean + random.normal(0, 2, 10)[day] + random.normal(0, 1, 40)).round(1)
    return pd.DataFrame({"result": result, "day": day, "run": run}).to_csv(sep="\t", index=False)


def entered(**values):
    state = State(START)
    state.change(values)
    return state


def saved(state, button):
    outcome = messages.attempt(lambda: downloads.make(state, button))
    assert outcome.error is None
    return outcome.value


def saved_table(state, tab):
    return pd.read_csv(saved(state, f"{tab}_csv")[0].open())


def report_text(state, tab):
    page = saved(state, f"{tab}_html")[0].content.decode()
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)).split())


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
        buttons = re.findall(r'<button data-set="([^"]*)"[^>]*>(.*?)</button>', self.html, re.DOTALL)
        self.labelled = {html.unescape(label): json.loads(html.unescape(values)) for values, label in buttons}
        self.buttons = list(self.labelled.values())
        self.has_numbers = "<table" in self.html or "<img" in self.html

    def alerts(self, kind):
        texts = re.findall(rf'class="alert alert-{kind}"[^>]*>\s*<span>(.*?)</span>', self.html, re.DOTALL)
        return [" ".join(html.unescape(re.sub(r"<[^>]*>", "", text)).split()) for text in texts]

    @property
    def question(self):
        """The stop that the tab shows, or ""."""
        return "".join(self.alerts("warning question"))


@contextmanager
def serving(start=START, host="127.0.0.1"):
    """The address of an explorer on loopback, which warms nothing up. `host` is only the name that it answers to."""
    server = make_server(start, host, Warmer())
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
