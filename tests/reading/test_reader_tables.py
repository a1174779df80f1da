"""Which rows of a file are its table, and what its cells say. All the values are invented."""

import io
import statistics

import pytest

import dxunc as dx

QC = [5.42, 5.51, 5.38, 5.6, 5.47, 5.55, 5.44, 5.49, 5.58, 5.41, 5.53, 5.46]
MEAN, SD = statistics.mean(QC), statistics.stdev(QC)
DATED = "".join(f"2024-03-{day:02},{value}\n" for day, value in enumerate(QC, 1))
SHEET = "date,v\n" + DATED


def table(text, *columns, **options):
    return dx.read_table(io.StringIO(text), columns or ["v"], **options)


def values(text, *columns, **options):
    return list(table(text, *columns, **options).results((columns or ["v"])[0]).values)


def column(cells):
    return "id\tv\n" + "".join(f"{index}\t{cell}\n" for index, cell in enumerate(cells.split("|")))


@pytest.mark.parametrize(
    "text",
    [
        SHEET + "Mean,5.49\nSD,0.069\nCV%,1.26\n",
        SHEET + "Keskiarvo,5.49\nHajonta,0.069\n+2s,5.63\n-2s,5.35\nTarkastaja,AB\n",
        SHEET + "Keskiarvo,5.49\n",
        SHEET + "Mean,5.49e+00\nSD,6.9e-02\n",
        SHEET + ",5.49\n,0.069\n",
        SHEET + "\nStatistik\nMittel,5.49\nStreuung,0.069\n",
        "v\n" + "".join(f"{value}\n" for value in QC) + f"{MEAN:.2f}\n{SD:.3f}\n",
        "v\n" + "".join(f"{value}\n" for value in QC) + f"{sum(QC):.2f}\n",
        "name,v\n"
        + "".join(f"{name},{v}\n" for name, v in zip("abcdefghijkl", QC, strict=True))
        + "x̄,5.487\ns,0.069\n",
    ],
)
def test_summary_rows_are_left_out_and_named(text):
    assert values(text) == QC
    assert " summary (row" in table(text).notes[0]


def test_summaries_under_each_group():
    low, high = ("".join(f"{name},{k * v:.2f}\n" for v in QC) for name, k in (("low", 1), ("high", 3)))
    means = [f"Moyenne,{k * MEAN:.2f}\nÉcart,{k * SD:.3f}\n" for k in (1, 3)]
    for text in (low + means[0] + high + means[1], low + high + "".join(means).replace(",", " du niveau,", 2)):
        assert values("level,v\n" + text, "v", "level") == pytest.approx(QC + [3 * v for v in QC])


def test_results_that_resemble_summaries_stay():
    names = "name,v,d\nBo,9.1,a\nCy,7.4,a\nDi,8.8,a\nEd,3.2,b\nFlo,4.5,b\nGus,2.9,b\nMin,2.9,b\nMax,9.1,a\n"
    assert len(table(names, "v", "d")) == 8
    twice = "".join(
        f"{name},{v}\n" for name, v in zip(sorted(["Al", "Bo", "Cy", "Di", "Ed", "Max"] * 2), QC, strict=True)
    )
    assert values("name,v\n" + twice) == QC
    for analytes in (["Free"] * 6 + ["Total"] * 6, ["Free", "Bound", "Total"] * 4):
        assert values("analyte,v\n" + "".join(f"{name},{v}\n" for name, v in zip(analytes, QC, strict=True))) == QC
    for last in ("2024-03-13,5.49", "2024-03-12 rerun,5.49", ",5.57"):
        assert len(table(SHEET + last)) == 13


@pytest.mark.parametrize(
    ("text", "used", "rows"),
    [
        (SHEET + "Sollwert,5.50\n", 13, "14"),
        (SHEET + "Mean,5.61\n", 13, "14"),
        (SHEET + "Mean,5.49\nSD,0.069\nTarget,6.1\n", 13, "14,15,16"),
        ("date,v\nMittel,5.49\nStreuung,0.069\n" + DATED, 14, "2,3"),
        (SHEET + ",5.49\n", 13, "14"),
    ],
)
def test_a_row_that_only_looks_like_a_summary_stops(text, used, rows):
    with pytest.raises(ValueError, match=f'summary_rows="{rows}"'):
        values(text)
    assert values(text, summary_rows=rows) == QC
    assert len(values(text, accept="summary")) == used
    assert len(values(text, summary_rows="none")) == text.count("\n") - 1


@pytest.mark.parametrize("word", ["Mean", "†P7", "Max", "Median", ""])
def test_a_row_with_a_result_and_a_label_is_never_dropped_unasked(word):
    rows = "".join(f"P{i},{value},{'ab'[i % 2]}\n" for i, value in enumerate(QC))
    for statistic in (max(QC), min(QC), statistics.median(QC), MEAN, SD, sum(QC)):
        content = io.StringIO(f"id,v,d\n{rows}{word},{statistic:.6g},a\n")
        groups = dx.read_groups(content, "v", "d", "a", accept="summary")
        assert len(groups.diseased) == 7
        asked = any("accepted" in note for note in groups.notes)
        assert asked if (word, statistic) == ("Mean", MEAN) else not asked or statistic in (MEAN, SD, sum(QC))


def test_in_a_sorted_column_a_tie_is_no_maximum():
    rows = [f"{'' if i % 40 == 39 else 'ab'[i % 3 > 0]},{i // 2 * 1.5}\n" for i in range(200)]
    assert len(table("kind,v\n" + "".join(rows))) == 200


def test_summary_rows_may_be_named():
    assert values(SHEET + ",5.49\n", summary_rows=14) == QC
    assert values(SHEET + ",5.49\n", summary_rows="none") == [*QC, 5.49]
    assert values(SHEET, summary_rows="12..13,2") == QC[1:-2]
    with pytest.raises(ValueError, match="summary_rows is 'last'"):
        table(SHEET, summary_rows="last")
    with pytest.raises(ValueError, match="names row 99"):
        table(SHEET, summary_rows=99)


@pytest.mark.parametrize(
    "between", ["date,v\n", "\nDataType:,Count\ndate,v\n", "\nHigh\n", "\nLevel:,2\n", "Mean,5.49\n\n2\nDATE,V\n"]
)
def test_stacked_tables_are_never_pooled_unasked(between):
    text = SHEET + between + "2024-04-01,61\n2024-04-02,74\n"
    with pytest.raises(ValueError, match=r"stacks 2 tables.*--section 1"):
        table(text)
    assert [values(text, section=section) for section in (1, "2", "all")] == [QC, [61, 74], [*QC, 61, 74]]


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"# setting {i} = {i}; more\n" for i in range(700)) + SHEET,
        "lot,target,sd\nA1,5.5,0.1\nA2,5.6,0.1\n\n" + SHEET,
        SHEET + "\nlot,target,sd\nA1,9.5,0.1\nA2,9.6,0.1\n",
        SHEET + "date,other\n2024-04-01,61\n2024-04-02,74\n",
        '"v"\n' + "".join(f'"{i}" {v}\n' for i, v in enumerate(QC, 1)),
        '"v","d"\n' + "".join(f'"{2 * i}",{v},1\n' for i, v in enumerate(QC, 1)),
        "<HTML><table><tr><th>d<th>v" + "".join(f"<tr><td>a&amp;b<td><b>{v}</b>&nbsp;" for v in QC) + "</table>",
    ],
)
def test_the_table_is_found(text):
    assert values(text) == QC


def test_the_last_patient_of_a_table_is_no_title():
    text = "name,v\nAl,3.1\nBo,4.2\nCy,ND\nname,v\nDi,7\n"
    assert values(text, section=1, censored="ND=<1") == [3.1, 4.2, 1]


def test_a_label_that_is_also_a_columns_name_starts_no_table():
    assert values("truth,a,v,guess\nv,0.2,0.8,v\na,0.9,0.1,v\nv,0.4,0.6,a\n") == [0.8, 0.1, 0.6]


def test_a_later_header_may_order_its_columns_anew():
    assert values(SHEET + "\nv,date\n7.1,2024-01-01\n7.2,2024-01-02\n", section=2) == [7.1, 7.2]


def test_decimal_commas_are_not_row_names():
    for text in ("v,d\n1,5,a\n2,4,b\n3,1,b\n", "id,v\nP1,7,5\nP2,2,4\nP3,3,1\n"):
        with pytest.raises(ValueError, match="more cells than column names"):
            table(text)


def test_columns_of_one_name():
    two = "Sample,,Drug A,,Drug B,\nName,Level,Area,Conc,Area,Conc\nq0,1,4590,5.1,7139,10.2\nq1,1,4410,4.9,6860,9.8\n"
    for name, offer in (("Conc", "'Drug A Conc', 'Drug B Conc'"), ("Drug B", "'Drug B Area', 'Drug B Conc'")):
        with pytest.raises(ValueError, match=offer):
            table(two, name)
    assert values(two, "drug b conc", "Level") == [10.2, 9.8]
    with pytest.raises(ValueError, match="'v#1', 'v#2'"):
        table("v,v\n1,2\n3,4\n")
    assert values("v,v\n1,2\n3,4\n", "v#2") == [2, 4]
    assert values("id,v,v\n,mg/dL,mmol/L\n1,90,5.0\n2,99,5.5\n", "v mmol/L") == [5, 5.5]


def test_rows_of_one_patient_are_joined():
    rows = (f"{i},,{60 + i},{int(i < 4)},\n{i},1,,,{i}.5\n{i},2,,,{i}.7\n" for i in range(1, 7))
    text = "record,visit,age,d,v\n" + "".join(rows)

    def read(**options):
        return dx.read_groups(io.StringIO(text), "v", "d", 1, **options)

    with pytest.raises(ValueError, match=r"separate rows.*--join record"):
        read()
    with pytest.raises(ValueError, match=r"id '1' has several values of 'v', in rows 3, 4.*--where"):
        read(join="record")
    groups = read(join="record", where=["visit=2", "age>61"])
    assert (list(groups.diseased.values), list(groups.diseased.rows)) == ([2.7, 3.7], [7, 10])
    assert list(groups.nondiseased.values) == [4.7, 5.7, 6.7]


@pytest.mark.parametrize(
    ("cells", "expected", "note"),
    [
        ("6.2 H|5.4|L 3.1|7↑|8 H*", [6.2, 5.4, 3.1, 7, 8], "has flags"),
        ("6.5%|5.4 %|5.9", [6.5, 5.4, 5.9], "is in %"),
        ("5.4 mmol/L H|<0.5 mmol/l", [5.4, 0.5], "is in mmol/L"),
        ("12 µg/L|1.5E+3 ug/L", [12, 1500], "is in µg/L"),
        ("1:160|<1:40|1/80", [160, 40, 80], "holds titres"),
        ("pos|Neg|POS", [1, 0, 1], "'pos' in column 'v' as 1"),
    ],
)
def test_dressed_cells_are_read_with_a_note(cells, expected, note):
    read = table(column(cells))
    sample = read.results("v")
    assert (list(sample.values), list(sample.censored)) == (expected, [-("<" in cell) for cell in cells.split("|")])
    assert note in read.notes[1]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("5.4 mmol/L|97 mg/dL", "mixes units: '5.4 mmol/L' in row 2, '97 mg/dL' in row 3"),
        ("5.4 mmol/L|97|101", "may mix units"),
        ("6.5%|0.065|0.07", "may mix units"),
        ("1.2k|900|800", "may mix units"),
        ("0.5 U|5.1|5.3", "may mix units"),
        ("5.2 E|5.1|5.3", "has the mark 'e'"),
        ("850|1.250|920", "ambiguous: '1.250' in row 3"),
        ("5-10|3", "not numbers"),
        ("2+|3+", "not numbers"),
        ("#WERT!|3", "spreadsheet's errors: '#WERT!' in row 2"),
    ],
)
def test_cells_with_two_readings_are_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        values(column(cells))


@pytest.mark.parametrize("word", ["Undetermined", "No Ct", "<LOD", "BLQ", "ND", "nicht nachweisbar"])
def test_words_beyond_the_range_are_censored_not_missing(word):
    text = f"name,v\nAl,{word}\nBo,31.5\nCy,33\nDi,{word}\n"
    with pytest.raises(ValueError, match=f"--censored '{word}=") as refusal:
        values(text)
    assert f"--missing {word}" not in str(refusal.value).replace("'", "")
    for rule in (f"{word.upper()}=>40", {word: "> 40"}):
        sample = table(text, censored=rule).results("v")
        assert (list(sample.values), list(sample.censored)) == ([40, 31.5, 33, 40], [1, 0, 0, 1])


def test_codes_and_empty_cells_may_be_censored():
    sample = table(column("0|N/A||31.5"), censored=["0=>45", "N/A|=>40"]).results("v")
    assert (list(sample.values), list(sample.censored)) == ([45, 40, 40, 31.5], [1, 1, 1, 0])
    with pytest.raises(ValueError, match="censored is 'ND=40'"):
        table(SHEET, censored="ND=40")


@pytest.mark.parametrize(
    ("text", "columns", "rows"),
    [
        ("5,4\n\n5,5\n", [[5.4, 5.5]], [1, 3]),
        ("124, 126, 128\n125,5 126,5", [[124, 126, 128, 125.5, 126.5]], [1, 1, 1, 2, 2]),
        ("1 124\n2 126\n3 125", [[1, 2, 3], [124, 126, 125]], [1, 2, 3]),
        ("QC 1 5.4\nQC 1 5.5\nQC 2 7", [["QC 1", "QC 1", "QC 2"], [5.4, 5.5, 7]], [1, 2, 3]),
        ("Day\tResult\n1\t5.4\n2\t5.5", [[1, 2], [5.4, 5.5]], [2, 3]),
    ],
)
def test_pasted_text(text, columns, rows):
    frame = table(text, *dx.read_table(io.StringIO(text), []).columns).to_frame()
    assert ([list(frame[name]) for name in frame], list(frame.index)) == (columns, rows)


def test_a_qpcr_file_from_the_command(cli, tmp_path):
    rows = [*(f"pos,{20 + i}" for i in range(9)), "pos,Undetermined", "neg,36.5", *["neg,Undetermined"] * 19]
    (tmp_path / "ct.csv").write_text("\n".join(["reference,Ct", *rows]))
    ask = ("accuracy --value Ct --label reference --diseased pos --direction lower --threshold 37 --family empirical",)
    ask += ("--measure Se,Sp --format csv --data", tmp_path / "ct.csv")
    code, _, error = cli(*ask)
    assert (code, "--censored 'Undetermined=>40'" in error, "--missing" in error) == (2, True, False)
    lines = [line.split(",") for line in cli(*ask, "--censored Undetermined=>40")[1].splitlines()]
    assert [float(line[lines[0].index("value")]) for line in lines[1:]] == pytest.approx([0.9, 0.95])
    assert "warning: The missing results of 'Ct' fall mostly in one group" in cli(*ask, "--missing Undetermined")[2]


def test_a_study_file_names_its_code_page_and_keeps_it(tmp_path):
    from dxunc.storage.study_file import dumps, set_assay

    path = tmp_path / "s.toml"
    for name, page, read_as in (
        ("Глюкоза в плазме крови натощак", "cp1251", "cp1251, which gives 'Глюкоза"),
        ("stężenie", "cp1250", "cp125"),
    ):
        path.write_bytes(dumps(dx.examples.ogtt.replace(measurand=name)).encode(page))
        with pytest.warns(dx.DxuncWarning, match=f"read as {read_as}"):
            dx.load_study(path)
        set_assay(path, dx.Assay(b0=1))
        assert name in path.read_bytes().decode(page)
