"""Files as people save them."""

import csv
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from numpy.testing import assert_array_equal

import dxunc as dx
from dxunc.reading import source

VALUES, LABELS = [1234.5, 7.25, 130.0, 0.5, 99.0, 2.125], [1, 1, 1, 0, 0, 0]
FRAME = pd.DataFrame({"age": [70, 71, 65, 80, 75, 79], "glucose": VALUES, "ill": LABELS})
CLEAN = FRAME.to_csv(index=False)


def read(content, diseased=1, **options):
    file = io.BytesIO(content.encode()) if isinstance(content, str) else content
    return dx.read_groups(file, "glucose", "ill", diseased, **options)


def assert_clean(groups):
    assert_array_equal([*groups.diseased.values, *groups.nondiseased.values], VALUES)


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("a")
    for i, row in enumerate([list(FRAME), *FRAME.to_numpy().tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(path)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.xlsx", lambda path: FRAME.to_excel(path, index=False, startrow=3, startcol=1)),
        ("text.xlsx", lambda path: FRAME.astype(str).to_excel(path, index=False)),
        ("flags.xlsx", lambda path: FRAME.astype({"ill": bool}).to_excel(path)),
        ("a.ods", lambda path: FRAME.to_excel(path, index=False, engine="odf")),
        ("a.xls", write_xls),
        ("a.parquet", FRAME.to_parquet),
        ("flags.parquet", FRAME.astype({"ill": bool, "glucose": "float32"}).to_parquet),
        ("a.sav", lambda path: pyreadstat.write_sav(FRAME, path)),
        ("a.dta", FRAME.to_stata),
        ("new.dta", lambda path: FRAME.to_stata(path, version=118)),
        ("a.xpt", lambda path: pyreadstat.write_xport(FRAME, path)),
        ("a.txt", lambda path: path.write_text(FRAME.to_string(index=False))),
        ("really_csv.xls", lambda path: path.write_text(CLEAN)),
    ],
)
def test_formats(tmp_path, name, write):
    write(tmp_path / name)
    assert_clean(read(tmp_path / name))
    assert_clean(read(io.BytesIO((tmp_path / name).read_bytes())))
    if name.startswith("a.") and name != "a.txt":
        with pytest.raises(ValueError, match=r"cannot be read|not a table|empty|no result|one class"):
            read(io.BytesIO((tmp_path / name).read_bytes()[:300]))


@pytest.mark.parametrize("seed", range(150))
def test_random_dialects_read_back(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    delimiter, (decimal, thousands) = (
        pick(*",;\t|"),
        pick((".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")),
    )
    labels, space, left = (
        pick(("1", "0"), ("1.0", "0.0"), ("TRUE", "FALSE"), ("pos", "neg"), ("Poor", "Good")),
        pick("", " "),
        pick([], [""]),
    )
    values, ill = np.round(rng.lognormal(6, 2, 30) * rng.choice([1, -1], 30), 2), rng.permutation(30) < 12
    rows = [[*left, "Größe", space + pick("glucose", "GLUCOSE"), "Ill" + space]]
    rows += pick([], [[*left, "", "mg/dL", ""]])
    for index, (value, flag) in enumerate(zip(values, ill, strict=True)):
        number = f"{value:,.2f}".translate({ord(","): thousands, ord("."): decimal})
        rows += [[*left, str(index), space + number, pick(str.lower, str.upper)(labels[int(not flag)]) + space]]
        rows += [pick([], ["", "", ""])] * int(rng.random() < 0.05)
    rows = pick([], [["Glucose study, 2024; final"], []], [["Operator", "AB"], ["Date", "2024-01-01"]]) + rows
    rows += pick([], [[], ["Exported by the analyser"]], [[*left, "Mean", "12", ""]], [[*left, "Total", "123", "12"]])
    text = io.StringIO(newline="")
    text.write(pick("", f"sep={delimiter}\r\n"))
    csv.writer(text, delimiter=delimiter, lineterminator=pick("\n", "\r\n", "\r"), quoting=pick(0, 1)).writerows(rows)
    groups = read(
        io.BytesIO(text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))), labels[0]
    )
    assert_array_equal(groups.diseased.values, values[ill])
    assert_array_equal(groups.nondiseased.values, values[~ill])
    assert groups.notes[0].startswith("Used 30 rows")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('glucose,ill\n"1,234",1\n850,0\n', r"ambiguous: '1,234' in row 2.*--decimal"),
        ("glucose;ill\n1.234;1\n850;0\n", r"ambiguous: '1.234' in row 2"),
        ("glucose;ill\n1,5;1\n2,5;1\n2.5;0\n", r"does not fit '2.5' in row 4"),
        ("glucose,ill,Glucose\n1,1,2\n", "duplicate column name 'glucose', in columns 1, 3"),
        (CLEAN + "60,5,2\n", "third label, '2', in row 8"),
        (CLEAN.replace("7.25", "467.408.667"), "'467.408.667' in row 3"),
        (CLEAN.replace("7.25", "haemolysed"), "'haemolysed' in row 3.*--missing"),
        (CLEAN.replace("7.25", "1e999"), "infinite.*row 3"),
        (CLEAN.replace("7.25", "1_000"), "'1_000' in row 3"),
        (CLEAN.replace("7.25", "7,25"), "more cells than column names in row 3"),
        (CLEAN.replace("71,", '"71,'), "unclosed quote in row 3"),
        (CLEAN.replace("glucose", "glucos"), "Did you mean 'glucos'"),
        (CLEAN + "\nPeak areas\n" + CLEAN, r"stacks 2 tables.*'Peak areas' \(row 9\).*--section"),
        ("a,glucose,ill\n467.408.667,88.071,1\n1,9.702,0\n", "ambiguous: '88.071' in row 2"),
        ("1,2\n3,4\n", "Add a header row"),
        ("", "is empty"),
    ],
)
def test_never_a_silent_guess(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_options_settle_what_is_open():
    text = 'glucose,ill\n"1,234",1\n850,0\n'
    assert [read(text, decimal=mark).diseased.values[0] for mark in ",."] == [1.234, 1234]
    assert_clean(read(CLEAN + "60,5,2\n", nondiseased=0))
    assert_clean(read(CLEAN.replace("7.25", "8") + "\nPeak areas\n" + CLEAN, section=2))
    assert_clean(dx.read_groups(io.BytesIO(CLEAN.replace("glucose", "глюкоза").encode("cp1251")), "Глюкоза", "ill", 1))
    assert list(dx.read_table(io.StringIO("Ct value\n33,6\n33,25\n"), ["ct value"]).numbers("ct value")) == [
        33.6,
        33.25,
    ]


def test_the_header_is_found_without_being_named():
    assert dx.read_table(io.StringIO("A title\n" + FRAME[["glucose", "ill"]].to_csv(sep=";", decimal=","))).columns == [
        "glucose",
        "ill",
    ]


def test_every_row_is_accounted_for():
    groups = read(CLEAN + "70,0,0\n70,,1\n70,5,\n\n50,3,1\n70,NA,0\n", missing=0, where="age>=60")
    assert_clean(groups)
    reasons = (
        "1 empty (row 11); 1 filtered out (row 12); 1 with no label (row 10); 3 with a missing value (rows 8, 9, 13)"
    )
    assert groups.notes[0] == f"Used 6 rows of the data; dropped 6: {reasons}."


@pytest.mark.parametrize(
    ("where", "rows"), [("age=70..75", [2, 3, 6]), (["Age > 70", "ill != 0"], [3]), ("age=65|80", [4, 5])]
)
def test_filters(where, rows):
    assert list(dx.read_table(io.StringIO(CLEAN), where=where).to_frame().index) == rows


@pytest.mark.parametrize("where", ["age > 60 + 5", "print(1)", "age=200"])
def test_a_filter_is_never_code(where):
    with pytest.raises(ValueError, match=r"not a filter|leaves no row"):
        read(CLEAN, where=where)


def test_censored_cells_and_a_column_for_each_group():
    groups = dx.read_groups(
        io.StringIO("a;b\n>5000;< 0,600\n12,5;≤1\n;3\n"), diseased_column="a", nondiseased_column="b"
    )
    assert (list(groups.diseased.above), list(groups.diseased.measured)) == ([5000], [12.5])
    assert (list(groups.nondiseased.below), list(groups.nondiseased.measured)) == ([0.6, np.nextafter(1, 2)], [3])


def test_sheets_and_value_labels(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        FRAME[["age"]].to_excel(book, sheet_name="notes")
        (2 * FRAME).to_excel(book, sheet_name="old")
        FRAME.to_excel(book, sheet_name="new")
    with pytest.raises(ValueError, match=r"old, new.*--sheet"):
        read(tmp_path / "a.xlsx")
    for sheet in ("New", 3):
        assert_clean(read(tmp_path / "a.xlsx", sheet=sheet))
    pyreadstat.write_sav(FRAME, tmp_path / "a.sav", variable_value_labels={"ill": {1: "Yes", 0: "No"}})
    assert_clean(read(tmp_path / "a.sav", "yes"))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert_clean(dx.read_groups("-", "glucose", "ill", 1))


def test_a_missing_library_gets_its_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        read("PAR1....")


def test_the_size_limit(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "glucose", 1
    book.save(tmp_path / "sparse.xlsx")
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(source.MOST_BYTES + 1)
    for name in ("sparse.xlsx", "large.csv"):
        with pytest.raises(ValueError, match="past the size limit"):
            read(tmp_path / name)
    monkeypatch.setattr(source, "MOST_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2**21)
    with pytest.raises(ValueError, match="unpacks to 2,097,152 bytes"):
        read(tmp_path / "packed.xlsx")


@pytest.mark.parametrize(
    ("name", "columns", "options", "sizes"),
    [
        ("studies/nhanes_fpg_all_ages.csv", ("hba1c_pct", "diabetes", 1), {}, 13_437),
        ("studies/wieand_pancreas.csv", ("ca199", "status", 1), {}, 141),
        ("studies/dmd_carriers.csv", ("CK", "Class", "carrier"), {}, 209),
        ("studies/pima.csv", ("glucose", "diabetes", "pos"), {"missing": 0}, 763),
        ("studies/ckd_haemoglobin.csv", ("hemo", "class", "ckd"), {}, 348),
        ("as_saved/coimbra_intact.csv", ("HOMA", "Classification", 2), {}, 116),
    ],
)
def test_real_studies(shared, name, columns, options, sizes):
    groups = dx.read_groups(shared(name), *columns, **options)
    assert len(groups.diseased) + len(groups.nondiseased) == sizes
    assert np.concatenate([groups.diseased.values, groups.nondiseased.values]).sum() == pytest.approx(
        pd.read_csv(shared(name))[columns[0]].sum()
    )


@pytest.mark.parametrize("column", ["CA125", "CA19-9", "AFP"])
def test_real_censored_results(shared, column):
    text, book = (
        dx.read_groups(shared(f"as_saved/{name}"), column, "TYPE", 0)
        for name in ("ovarian_censored.csv", "ovarian_text_numbers.xlsx")
    )
    assert text.diseased.censored.any()
    cells = pd.read_csv(shared("as_saved/ovarian_censored.csv"), dtype=str).query("TYPE == '0'")[column].dropna()
    assert_array_equal(text.diseased.values, cells.str.strip("<> \t").astype(float))
    assert np.isin(text.diseased.measured, book.diseased.values).all()
    assert dx.fit(text, family="auto").diseased.errors is not None


def test_real_exports(shared):
    with pytest.raises(ValueError, match=r"'467\.408\.667' in row 2"):
        dx.read_groups(shared("as_saved/coimbra_locale_damaged.csv"), "HOMA", "Classification", 2)
    path = shared("as_saved/coronary_tab_decimal_comma_latin1.txt")
    assert_array_equal(dx.read_table(path).to_frame(), pd.read_csv(path, sep="\t", decimal=",", encoding="latin-1"))
    path = shared("as_saved/metidq_qc_title_row.txt")
    with pytest.raises(ValueError, match=r"stacks 12 tables: 1: 'Concentration.*--section"):
        dx.read_table(path, ["Ile"])
    control = dx.read_table(path, ["Ile"], where="Sample Type=QC Level 2", section=1).numbers("Ile")
    assert (len(control), np.median(control)) == (7, pytest.approx(24_800, rel=0.1))
    assert "metadata (rows 3, 4," in dx.read_table(path, ["Ile"], section=1).notes[0]
    path = shared("as_saved/GLU_I.xpt")
    assert_array_equal(dx.read_table(path).numbers("LBXGLU"), pd.read_sas(path).LBXGLU)
    path = shared("as_saved/diabetes_bone_spss.sav")
    assert_array_equal(dx.read_table(path).numbers("edad"), pd.read_spss(path).EDAD)


@pytest.mark.parametrize(
    ("encoding", "column", "ill", "well"),
    [
        ("cp1252", "Konz. µg/L", "bösartig", "gutartig"),
        ("cp1250", "glukóza", "nemocný", "zdravý"),
        ("cp1251", "глюкоза", "болен", "здоров"),
        ("cp932", "血糖値", "陽性", "陰性"),
    ],
)
def test_a_code_page_is_named_in_the_note_and_in_errors(encoding, column, ill, well):
    content = (f"{column};d\n" + "".join(f"{i},5;{ill if i % 2 else well}\n" for i in range(30))).encode(encoding)
    groups = dx.read_groups(io.BytesIO(content), column, "d", ill)
    assert (len(groups.diseased), "is not UTF-8 and was read as" in groups.notes[1]) == (15, True)
    for value, label in (("other", ill), (column, "other")):
        with pytest.raises(ValueError, match="encoding chooses another"):
            dx.read_groups(io.BytesIO(content), value, "d", label)
