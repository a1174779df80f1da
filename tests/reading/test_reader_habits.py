"""Two properties. A clean table dressed in the habits of laboratories gives the clean result, or a refusal that names
the cause. An ordinary table comes back whole, whatever words it holds.
"""

import csv
import html
import io

import numpy as np
import openpyxl
import pandas as pd

import dxunc as dx

WORDS = {
    "mean": ["Mean", "Mittelwert", "Moyenne", "Среднее", "平均", "x̄"],
    "sd": ["SD", "Stdabw.", "Écart-type", "标准差", "s"],
    "cv": ["CV%", "VK [%]", "变异系数"],
    "n": ["n", "Anzahl"],
    "max": ["Max", "最大"],
    "limit": ["+2SD", "obere Grenze", "2s"],
    "sum": ["Total", "Somme"],
}
FOOTERS = (["mean"], ["mean", "sd"], ["mean", "sd", "cv"], ["n", "mean", "sd"], ["mean", "sd", "max", "limit"], ["sum"])
NAMES = [*(f"{first}{last}" for first in ("An", "Bo", "Ki", "Lu", "Sa") for last in "almns"), "Min", "Max"]


class Dressed:
    """A simulated study as a file, with the options that its habits call for and the words that ask for each."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        n, self.decimals = self.pick(8, 14, 27), self.pick(1, 2)
        self.ill = rng.permutation(n) < n // 2
        self.values = np.round(rng.lognormal(1.5 + 0.6 * self.ill, 0.35) + 0.5, self.decimals)
        self.censored = np.zeros(n, int)
        self.remedies, self.value = {}, "marker"
        self.kind = self.pick("text", "text", "xlsx", "html")
        self.mark = self.pick(".", ",") if self.kind == "text" else "."
        keys = self.pick(
            NAMES[-n:], [f"S{i:02}" for i in range(n)], list(range(1, n + 1)), [f"2024-03-{i + 1:02}" for i in range(n)]
        )
        self.rows = [list(row) for row in zip(keys, self.cells(), np.where(self.ill, "case", "control"), strict=True)]
        self.header = [["id", "marker", "status"]]
        for habit in (self.apart, self.footer, self.twin_column, self.stacked, self.preamble):
            if self.sometimes():
                habit()

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def sometimes(self):
        return self.rng.random() < 0.35

    def number(self, value, extra=0):
        return f"{value:.{self.decimals + extra}f}".replace(".", self.mark)

    def cells(self):
        unit, flagged = self.pick("", "", "%", " mmol/L"), self.sometimes()
        cells = [self.number(v) + unit + self.pick(" H", "↑", " (H)") * bool(flagged and v > 8) for v in self.values]
        if self.sometimes():
            word, low = self.pick("ND", "<LOD", "BLQ", "n.n.", "не обн."), np.argsort(self.values)[:2]
            self.values[low], self.censored[low] = 0.5, -1
            self.remedies["censored"] = {"censored": f"{word}=<0.5"}
            cells = [word if side else cell for cell, side in zip(cells, self.censored, strict=True)]
        return cells

    def apart(self):
        self.rows = [row for key, cell, label in self.rows for row in ([key, "", label], [key, cell, ""])]
        self.remedies["separate rows"] = {"join": "id"}

    def footer(self):
        x = self.values[self.censored == 0]
        mean, sd = x.mean(), x.std(ddof=1)
        known = {"mean": mean, "sd": sd, "cv": 100 * sd / mean, "max": x.max(), "limit": mean + 2 * sd, "sum": x.sum()}
        self.rows += [[]] * self.sometimes()
        for name in self.pick(*FOOTERS):
            cell = len(x) if name == "n" else self.number(known[name], self.pick(0, 1))
            self.rows.append([self.pick(*WORDS[name]), cell, ""])
        self.rows += [[], ["Geprüft von AB"]] * self.sometimes()

    def twin_column(self):
        self.rows = [[row[0], self.number(self.rng.uniform(50, 99)), *row[1:]] if row[1:] else row for row in self.rows]
        self.header = [["id", "marker", "marker", "status"]]
        name = "marker#2"
        if self.sometimes():
            self.header, name = [["", "Old kit", "New kit", ""], *self.header], "New kit marker"
        self.remedies[name] = {"value": name}

    def stacked(self):
        width = len(self.header[-1])
        other = [
            [f"Q{i}", *[self.number(200.0 + 7 * i * i)] * (width - 2), self.pick("case", "control")] for i in range(6)
        ]
        titles = self.pick(([], []), ([["Run 1"]], [["Run 2"]]), ([["Type:", "Median"]], [["Type:", "Count"]]))
        gap = [[]] * self.pick(0, 1, 2)
        if self.sometimes():
            self.header, section = [*titles[0], *self.header, *other, *gap, *titles[1], *self.header], 2
        else:
            self.rows += [*gap, *titles[1], *self.header, *other]
            self.header, section = titles[0] + self.header, 1
        self.remedies["stacks 2 tables"] = {"section": section}

    def preamble(self):
        self.header = [[f"Setting {i}", i] for i in range(self.pick(2, 350))] + [[]] + self.header

    def content(self):
        rows = [[str(cell) for cell in row] for row in self.header + self.rows]
        if self.kind == "html":
            cells = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
            return ("<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>").encode()
        if self.kind == "xlsx":
            book, file = openpyxl.Workbook(), io.BytesIO()
            for row in rows:
                book.active.append([float(c) if c.replace(".", "", 1).isdecimal() else c or None for c in row])
            book.save(file)
            return file.getvalue()
        text = io.StringIO()
        width = max(map(len, rows)) * self.sometimes()
        csv.writer(text, delimiter=self.pick(*",;\t")).writerows(row + [""] * (width - len(row)) for row in rows)
        return text.getvalue().encode(self.pick("utf-8", "utf-8-sig", "utf-16"))


def outcome(seed):
    """Read the file, and answer each refusal with the option that it names."""
    table = Dressed(seed)
    content, options = table.content(), {"value": "marker", "label": "status", "diseased": "case"}
    while True:
        try:
            groups = dx.read_groups(io.BytesIO(content), **options)
            break
        except ValueError as error:
            asked = [words for words in table.remedies if words in str(error)]
            assert asked, f"seed {seed}: {error}"
            options |= table.remedies.pop(asked[0])
    for sample, in_group in ((groups.diseased, table.ill), (groups.nondiseased, ~table.ill)):
        assert list(sample.values) == list(table.values[in_group]), f"seed {seed}: {groups.notes}"
        assert list(sample.censored) == list(table.censored[in_group]), f"seed {seed}"
    assert not table.remedies, f"seed {seed} was read without {table.remedies}"


def test_a_dressed_table_gives_the_clean_result_or_a_refusal():
    for seed in range(200):
        outcome(seed)


def ordinary(seed):
    """Simulated patients with words for statistics among their ids and categories, and often in the last row."""
    rng = np.random.default_rng(seed)
    n, decimals, spread = rng.choice([8, 14, 30, 60]), rng.integers(3), rng.choice([0.05, 0.3, 0.8])
    ids = [
        [f"S{i:02}", str(i + 1), f"2024-{i // 28 + 1:02}-{i % 28 + 1:02}", NAMES[i % 27]][seed % 4] for i in range(n)
    ]
    worded = rng.random(n) < np.r_[np.full(n - 1, 0.08), 0.4]
    categories = [["CR", "PR", "SD", "PD"], ["SD", "CV", *NAMES[:8]], ["Total", "Free", "Mean"]][seed % 3]
    ill = rng.permutation(n) < n // 2
    columns = {
        "id": np.where(worded, rng.choice(["SD", "CV", "Total", "Mean", "Max", "rerun", ""], n), ids),
        "kind": rng.choice(categories, n),
        "marker": np.round(rng.lognormal(3 + 0.5 * ill, spread), decimals),
        "status": np.where(ill, "case", "control"),
    }
    frame = pd.DataFrame(columns)[rng.permutation(list(columns))].drop(columns=["id"] * (seed % 5 == 0))
    return frame.sort_values(rng.choice(["kind", "marker", "status"])) if rng.random() < 0.4 else frame


def test_an_ordinary_table_comes_back_whole():
    for seed in range(300):
        frame = ordinary(seed)
        source = frame if seed % 7 == 0 else io.StringIO(frame.to_csv(index=False))
        groups = dx.read_groups(source, "marker", "status", "case", accept=["repeated_id", "summary"])
        assert sorted([*groups.diseased.values, *groups.nondiseased.values]) == sorted(frame.marker), f"seed {seed}"
