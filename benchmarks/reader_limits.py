"""The time and memory that the reader takes for a simulated file of each format, just within its size limit.

    python benchmarks/reader_limits.py [FORMAT ...]

Each file is read in a process of its own that may take only 4 GiB. It needs Linux.
"""

import json
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from dxunc.reading import source

CAP = 4 * 2**30
_CHILD = """
import json, resource, sys, time
import psutil
import dxunc as dx
read = dx.read_groups
before = psutil.Process().memory_info()
resource.setrlimit(resource.RLIMIT_DATA, (before.data + int(sys.argv[1]),) * 2)
for path in sys.argv[2:]:
    start = time.process_time()
    try:
        outcome = read(path, "v", "d", 1).origin.rows_used
    except ValueError as error:
        outcome = str(error)
    peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
    print(json.dumps([outcome, time.process_time() - start, peak / 2**20]))
"""
_ODS = (
    '<o:document-content xmlns:o="urn:oasis:names:tc:opendocument:xmlns:office:1.0" '
    'xmlns:t="urn:oasis:names:tc:opendocument:xmlns:table:1.0"><o:body><o:spreadsheet><t:table t:name="a">',
    "</t:table></o:spreadsheet></o:body></o:document-content>",
)


def read_capped(paths: list[Path], cap: float = CAP) -> list[tuple[int | str, float, float]]:
    """For each file the rows used or the refusal, the CPU seconds, and the process's peak memory so far in GiB."""
    command = [sys.executable, "-c", _CHILD, str(int(cap)), *map(str, paths)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [tuple(json.loads(line)) for line in lines]


def _batches(rows: int, line: Callable[[float, int], str]) -> Iterator[bytes]:
    """Results that all differ, which is the costliest case."""
    for start in range(0, rows, 50_000):
        yield "".join(
            line(100 + i * 7919 % 10**7 / 1e4, i % 2) for i in range(start, min(rows, start + 50_000))
        ).encode()


def _write(path: Path, *parts: str | Iterator[bytes]) -> None:
    with path.open("wb") as file:
        for part in parts:
            file.writelines([part.encode()] if isinstance(part, str) else part)


def _pack(path: Path, others: dict[str, bytes], name: str, *parts: str | Iterator[bytes]) -> None:
    _write(loose := path.with_suffix(".xml"), *parts)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for part, content in others.items():
            archive.writestr(part, content)
        archive.write(loose, name)
    loose.unlink()


def text(path: Path, share: float) -> int:
    _write(path, "id,v,d\n", _batches(rows := int(share * source.MOST_ROWS), '"S{0:.4f}",{0:.4f},{1}\n'.format))
    return rows


def flagged(path: Path, share: float) -> int:
    from dxunc.reading.results import MOST_UNUSUAL

    _write(path, "v,d\n", _batches(rows := int(share * MOST_UNUSUAL), "{:.4f} mmol/L H,{}\n".format))
    return rows


def html(path: Path, share: float) -> int:
    rows = int(share * source.MOST_SLOW_BYTES / 21) - 2
    _write(path, "<table><tr><td>v<td>d", _batches(rows, "<tr><td>{:.3f}<td>{}".format), "</table>")
    return rows


def xlsx(path: Path, share: float) -> int:
    pd.DataFrame().to_excel(path, engine="openpyxl")
    with zipfile.ZipFile(path) as archive:
        others = {name: archive.read(name) for name in archive.namelist() if "sheet1" not in name}
    names = "".join(f'<c t="str"><v>{name}</v></c>' for name in "vdabce")
    line = "<row><c><v>{0}</v></c><c><v>{1}</v></c>" + "<c><v>{0}</v></c>" * 4 + "</row>"
    body = _batches(rows := int(share * source.MOST_SHEET_CELLS / 6) - 1, line.format)
    start = (
        f'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData><row>{names}</row>'
    )
    _pack(path, others, "xl/worksheets/sheet1.xml", start, body, "</sheetData></worksheet>")
    return rows


def ods(path: Path, share: float) -> int:
    names = "".join(f'<t:table-cell o:value-type="string" o:string-value="{name}"/>' for name in "vd")
    cell = '<t:table-cell o:value-type="float" o:value="{}"/>'
    line = f"<t:table-row>{cell.replace('{}', '{:.4f}')}{cell}</t:table-row>"
    body = _batches(rows := int(share * source.MOST_BYTES / 133), line.format)
    _pack(path, {}, "content.xml", f"{_ODS[0]}<t:table-row>{names}</t:table-row>", body, _ODS[1])
    return rows


def repeated_ods(path: Path, share: float) -> int:
    """A few hundred bytes that stand for millions of cells."""
    names = "".join(f'<t:table-cell o:value-type="string" o:string-value="{name}"/>' for name in "vd")
    cells = '<t:table-cell t:number-columns-repeated="2" o:value-type="float" o:value="{}"/>'
    half = int(share * source.MOST_SHEET_CELLS / 4) - 1
    body = "".join(f'<t:table-row t:number-rows-repeated="{half}">{cells.format(i)}</t:table-row>' for i in (0, 1))
    _pack(path, {}, "content.xml", f"{_ODS[0]}<t:table-row>{names}</t:table-row>{body}{_ODS[1]}")
    return 2 * half


def xls(path: Path, share: float) -> int:
    import xlwt

    book = xlwt.Workbook()
    rows = int(share * 60_000)
    sheet = book.add_sheet("a")
    for row in range(rows + 1):
        for column in range(76):
            sheet.write(
                row, column, "vd"[column] if not row and column < 2 else (row + column) % (2 if column == 1 else 997)
            )
    book.save(path)
    return rows


def _frame(share: float) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    rows = int(share * source.MOST_ROWS)
    return pd.DataFrame({"v": rng.normal(size=rows), "d": np.arange(rows) % 2})


def parquet(path: Path, share: float) -> int:
    (frame := _frame(share)).to_parquet(path)
    return len(frame)


def stata(path: Path, share: float) -> int:
    (frame := _frame(share)).to_stata(path, write_index=False)
    return len(frame)


WRITERS = {writer.__name__: writer for writer in (text, flagged, html, xlsx, ods, repeated_ods, xls, parquet, stata)}

if __name__ == "__main__":
    print("format        rows        CPU s  peak GiB")
    for kind in sys.argv[1:] or WRITERS:
        with tempfile.TemporaryDirectory() as folder:
            written = WRITERS[kind](file := Path(folder) / "results.xlsx", 1.0)
            ((used, seconds, peak),) = read_capped([file])
        print(f"{kind:<13} {written:<11,} {seconds:5.1f}  {peak:8.2f}", "" if used == written else used, flush=True)
