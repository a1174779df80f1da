"""The way out: CSV and JSON, files written whole, and commands that are printed for a shell."""

import io
import json
import os
import pkgutil
import shlex
import stat
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import dxunc as dx
from dxunc.catalogue import QUESTIONS, flags
from dxunc.cli.main import main
from dxunc.storage import output
from dxunc.text import shell

AWKWARD = ["plain", "age>=65", "two words", "it's", "$HOME `id` $(id)", 'say "no"', "a,b", "µg/L", "", "50%", "-x.y"]


@pytest.mark.parametrize("kind", ["csv", "json"])
def test_csv_and_json_are_utf8_where_the_system_is_not(kind, tmp_path, monkeypatch):
    (tmp_path / "p.csv").write_text("name,x\nŁukasz Ζήσης,126\n", "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    assert main(["posterior", "--example", "fpg", "--points", str(tmp_path / "p.csv"), "--format", kind]) == 0
    assert "Łukasz Ζήσης" in sys.stdout.buffer.getvalue().decode("utf-8")


@pytest.mark.parametrize("unit", ["ns", "us", "s"])
def test_dates_stay_dates(unit):
    stamps = pd.to_datetime(["2026-03-01 00:00:00", "2026-03-02 08:30:15", None]).as_unit(unit)
    for column in (stamps.to_numpy(), list(stamps.to_numpy()), np.array(list(stamps), object)):
        columns = {"drawn": column, "x": np.arange(3)}
        from_json = [row["drawn"] for row in json.loads("".join(output.json_pieces([columns])))]
        from_csv = pd.read_csv(io.StringIO(output.to_csv(columns)))["drawn"]
        for texts in (from_json, from_csv):
            assert pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601")).as_unit(unit).equals(stamps)


@pytest.mark.parametrize("pieces", [output.csv_pieces, output.json_pieces])
def test_rows_are_written_in_blocks(pieces, monkeypatch):
    monkeypatch.setattr(output, "_ROWS_AT_ONCE", 100)
    numbers = np.random.default_rng(0).random(20_000)
    blocks = [{"value": numbers[:7]}, {"value": numbers[7:]}]
    tracemalloc.start()
    written = sum(map(len, pieces(blocks)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < written / 2
    text = io.StringIO("".join(pieces(blocks)))
    frame = pd.read_csv(text) if pieces is output.csv_pieces else pd.DataFrame(json.load(text))
    np.testing.assert_allclose(frame["value"], numbers, rtol=1e-12)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_a_file_is_replaced_whole_and_keeps_its_permissions_and_links(tmp_path):
    new, old, link = (tmp_path / name for name in ("new", "old", "link"))
    old.write_text("old")
    usual = stat.S_IMODE(old.stat().st_mode)
    old.chmod(0o640)
    link.symlink_to(old)
    with pytest.raises(OSError, match="disk is full"), output.replacing(link) as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert (old.read_text(), len(list(tmp_path.iterdir()))) == ("old", 2)
    output.write_text(link, "whole")
    output.write_text(new, "whole")
    assert (old.read_text(), link.is_symlink()) == ("whole", True)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (old, new)] == [0o640, usual]


def test_a_printed_command_suits_the_system(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    assert ("POSIX" in shell.shell(), shlex.split(shell.command_line(AWKWARD))[1:]) == (True, AWKWARD)
    monkeypatch.setattr(sys, "platform", "win32")
    assert "PowerShell" in shell.shell()
    line = shell.command_line(["fit", "--where=age>=65", "it's", "Jo’s", "$x", "a,b", "--n=5", "-o", "-x.y"])
    assert line == "dxunc fit '--where=age>=65' 'it''s' 'Jo’’s' '$x' 'a,b' --n=5 -o '-x.y'"


STUDIES = [
    dx.examples.fpg,
    dx.examples.ogtt.replace(prevalence=dx.Prevalence(0.1, n=300), direction="above"),
    dx.examples.fpg.replace(assay=dx.Assay(1, 0.02, 30, "linear", "value", 0.8, 0.3), prevalence=0.05),
]


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("method", [None, "published"])
def test_a_studys_flags_give_its_numbers(study, method, capsys):
    options = {"threshold": study.threshold, "measures": ["PPV"], "method": method}
    given = flags.study_flags(study, method=method) | flags.option_flags(QUESTIONS["accuracy"], options)
    assert main(flags.words_of("accuracy", given | {"format": "json"})) == 0
    (row,) = json.loads(capsys.readouterr().out)
    expected = dx.accuracy(study, **options)["PPV"]
    np.testing.assert_allclose([row["value"], row["lower"], row["dof"]], [expected.value, expected.lower, expected.dof])


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_a_record_names_what_exists(question):
    assert callable(pkgutil.resolve_name(f"dxunc:{question.function}"))
    assert not question.plot or question.plot in dx.plot.__all__
    assert not question.report or callable(pkgutil.resolve_name(f"dxunc.reporting.{question.report}"))
