"""What is written stays text or number, and reads back."""

import csv
import io

import numpy as np
import pytest
from openpyxl import load_workbook

from flexmeter_host import files
from flexmeter_host.errors import InputError

TEXTS = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", " =1"]


def test_csv_text_cannot_become_a_formula():
    out = io.StringIO()
    files.write_rows(out, ["=h"], [[*TEXTS, "a\r=1", -1.5, np.float64("nan"), np.int64(3), None]])
    header, row = csv.reader(io.StringIO(out.getvalue()))
    assert header == ["'=h"]
    assert row == [*("'" + text for text in TEXTS), "a\n=1", "-1.5", "", "3", ""]


def test_xlsx_keeps_text_and_numbers_apart(tmp_path):
    path = tmp_path / "out.xlsx"
    files.write_rows(path, ["a"], [["=1+1", "007", files.fixed(-1.25), np.float64(2), "a\x07"]])
    row = load_workbook(path).active[2]
    assert [cell.value for cell in row] == ["=1+1", "007", -1.25, 2, "a "]
    assert "".join(cell.data_type for cell in row) == "ssnns"


def test_results_have_three_decimals_and_empty_cells(capsys):
    files.write_results([files.ResultRow("a", "e", "ok", 1500, 1500.2, -0.2, None, None, -20)])
    assert capsys.readouterr().out.splitlines() == [
        "home,event,status,baseline_kwh,actual_kwh,reduction_kwh,low_kwh,high_kwh,rebound_kwh",
        "a,e,ok,1.500,1.500,0.000,,,-0.020",
    ]


@pytest.mark.parametrize("name", ["load.csv", "load.csv.gz", "load.xlsx"])
def test_a_written_load_reads_back(read, name):
    table = files.Table(1706720400, ["=a", "b, c"], np.array([[1.5, np.nan], [-200, 3000]]))
    files.write_load(table, read.folder / name)
    back = files.read_load(read.folder / name, read.options(tz=None))
    assert (back.start_s, back.names) == (table.start_s, table.names)
    np.testing.assert_array_equal(back.values, table.values)


def test_a_failed_write_keeps_the_old_file(read):
    def rows():
        yield [1]
        raise OSError(28, "No space left on device")

    path = read.file("old")
    with pytest.raises(InputError, match="No space left"):
        files.write_rows(path, ["a"], rows())
    assert [(p.name, p.read_text()) for p in read.folder.iterdir()] == [("sample.csv", "old")]
