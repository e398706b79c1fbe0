import datetime
import zipfile

import openpyxl
import pytest

from mgcompile.case.reader import load_case


@pytest.fixture
def book(folder, format_1):
    for file in folder.path.glob("*.csv"):
        file.unlink()
    return openpyxl.load_workbook(format_1 / "tables.xlsx")


def test_sheets_as_people_lay_them_out(folder, book, clean):
    book.create_sheet("Read me", 0)["A1"] = "Feeder data"
    book["lines"]["L3"] = book["lines"]["L4"] = None
    book["lines"].merge_cells("L2:L4")
    sheet = book["buses"]
    sheet["B4"] = "136,685"
    sheet["C2"] = "90,5"
    sheet.insert_rows(1, 2)
    sheet.insert_cols(1)
    sheet["B1"] = "Loads"
    sheet["Z1000000"].number_format = "0.00"
    sheet.title = " Buses"
    book.save(folder.path / "net.xlsx")
    (folder.path / "~$net.xlsx").write_bytes(b"lock")
    assert folder.load().fingerprint == load_case(folder.path / "net.xlsx").fingerprint == clean


def test_a_workbook_for_one_table(folder, clean):
    single = openpyxl.Workbook()
    for row in folder.rows("buses"):
        single.active.append(row)
    single.save(folder.path / "buses.xlsx")
    assert "also in" in folder.fault()[3]
    (folder.path / "buses.csv").unlink()
    assert folder.load().fingerprint == clean


def test_the_workbook_given_as_the_case_wins(folder, format_1):
    book = openpyxl.load_workbook(format_1 / "tables.xlsx")
    book["buses"]["B2"] = 77
    book.save(folder.path / "net.xlsx")
    assert load_case(folder.path / "net.xlsx").buses.p_kw[0] == 77


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("=1+1", "no saved result"),
        ("#REF!", "#REF!"),
        (datetime.date(2020, 1, 2), "date"),
        (True, "not a number"),
    ],
)
def test_cells_without_a_usable_value(folder, book, value, words):
    book["lines"]["K3"] = value
    book.save(folder.path / "net.xlsx")
    *place, message = folder.fault()
    assert place == ["net.xlsx[lines]", 3, "failures_per_year"]
    assert words in message


@pytest.mark.parametrize(
    ("saved", "failures"), [(b'<c r="K3"><f>1+1</f><v>2</v>', 2), (b'<c r="K3" t="str"><f>""</f><v></v>', 0)]
)
def test_a_formula_gives_its_saved_result(folder, book, tmp_path, saved, failures):
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as old,
        zipfile.ZipFile(folder.path / "net.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'<c r="K3" t="n"><v>7.3</v>', saved))
    assert folder.load().lines.failures_per_year[1] == failures


def test_a_damaged_workbook_is_an_error_only_if_a_table_is_missing(folder):
    (folder.path / "net.xlsx").write_bytes(b"PK\x03\x04 cut short")
    assert "cannot be read as a workbook" in folder.warnings()
    (folder.path / "units.csv").unlink()
    assert [fault[0] for fault in folder.faults()] == ["units.csv", "net.xlsx"]
