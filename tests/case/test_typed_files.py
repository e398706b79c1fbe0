"""Units, headings, comments and totals as people type them: the clean case, or a refusal that says why."""

import zipfile

import openpyxl
import pytest

from mgcompile.case import delimited, workbook
from mgcompile.case.diagnostics import warnings_to
from mgcompile.case.reader import load_case
from mgcompile.commands.check import check
from mgcompile.errors import InputError
from support.paths import CASES, SMALL_CASES


@pytest.fixture
def folder(folder):
    """In format 2. What format 1 reads differently is in `test_editions.py`."""
    folder.edit("case.toml", "format = 1", "format = 2")
    return folder


def put(folder, table, field, heading, cells=None):
    rows = folder.rows(table)
    at = rows[0].index(field)
    for row, text in zip(rows, [heading, *(cells.split(";") if cells else [])], strict=False):
        row[at] = text
    folder.write(f"{table}.csv", "".join(",".join(row) + "\n" for row in rows))


MEGAWATTS = "1.2;0;0.136685;1.25025"
SAME_CASE = [
    *(("buses", "p_kw", h, MEGAWATTS) for h in ("P (MW)", "p_mw", "Load [MW]", "MW", "Pd in MW", "MW load")),
    *(("buses", "p_kw", h, None) for h in ("kW", "Peak Demand (kW)", "p_kw (kW)", "PkW")),
    *(("buses", "bus", h, None) for h in ("Bus ID", "Node", "Bus No.", "BusName", "Bus #", "#bus")),
    *(("buses", "loep_max", h, "3;;0.5;0.0006") for h in ("loep_max (%)", "LOEP %", "loep_max_pct")),
    ("buses", "loep_max", "loep_max (%)", "3%;;0.5 %;0.0006"),
    ("buses", "loep_max", "loep_max [‰]", "30;;5;0.006"),
    ("buses", "loep_max", "loep_max (ppm)", "30000;;5000;6"),
    ("buses", "p_kw", "p_kw", "1.2 MW;0;136685W;1250.25 kW"),
    ("buses", "q_kvar", "Load (MVAr)", "0.0905;0;-0.18;0.012"),
    ("buses", "voll", "VOLL ($/MWh)", "1500000;;;"),
    *(("lines", "from", h, None) for h in ("From Bus", "from_node", "Bus1", "FromBus")),
    ("lines", "status", "State", "N.C.;normally closed;Proposed"),
    ("lines", "r_ohm", "R (mΩ)", "20.24;1000;500"),
    ("lines", "x_ohm", "Reactance [Ω]", None),
    ("lines", "rating_kva", "Rating (MVA)", "1.2;0.8;2.5"),
    ("lines", "length_m", "length_km", "0.22;1.4;"),
    *(("lines", "cost", h, "0;0;22") for h in ("cost (k$)", "Cost ($000)", "cost_keur", "cost (thousands)")),
    ("lines", "cost", "cost", "0;0;$22k"),
    ("lines", "repair_hours", "MTTR (min)", "720;720;720"),
    ("lines", "repair_hours", "repair_days", "0.5;0.5;0.5"),
    ("lines", "failures_per_year", "Failure rate (1/yr)", None),
    ("units", "kind", "Type", "DG;Diesel;Utility"),
    *(("units", "prices", h, "8|15;10;8") for h in ("prices (¢)", "Price (ct/kWh)", "prices_cents")),
    *(("units", "prices", h, "80|150;$100;80") for h in ("prices (€/MWh)", "price_usd_per_mwh")),
    ("units", "prices", "prices", "8¢|15¢;$100/MWh;0.08 $/kWh"),
    ("units", "segments_kw", "segments_kw", "1.2e3|600;9E2;5000"),
    ("units", "segments_kw", "Capacity (MW)", "1.2|0.6;0.9;5"),
    ("states", "load", "load (%)", "100;60;90"),
]


@pytest.mark.parametrize(("table", "field", "heading", "cells"), SAME_CASE)
def test_other_spellings_give_the_same_case(folder, clean, table, field, heading, cells):
    put(folder, table, field, heading, cells)
    assert (folder.load().fingerprint, folder.warnings()) == (clean, "")


@pytest.mark.parametrize(
    ("table", "field", "heading", "cells", "words"),
    [
        ("buses", "p_kw", "p_kw (MW)", None, "two units"),
        ("buses", "p_kw", "p_kw (%)", None, "'%' cannot be converted"),
        ("buses", "p_kw", "Load (kVA)", None, "power factor"),
        ("buses", "p_kw", "P (horses)", None, "'horses' cannot be converted"),
        ("buses", "p_kw", "P (MW)", "1200 kW", "another unit than its heading"),
        ("buses", "p_kw", "p_kw", "12 kVA", "power factor"),
        ("buses", "voll", "voll_per_kw", None, "money per kWh"),
        ("lines", "r_ohm", "R (p.u.)", None, "base MVA"),
        ("lines", "r_ohm", "r_ohm_per_km", None, "each line's length"),
        ("lines", "rating_kva", "Rating (A)", None, "1.732"),
        ("lines", "failures_per_year", "failures_per_year (per km)", None, "each line's length"),
        ("lines", "repair_hours", "repair_hours (days)", None, "two units"),
        ("lines", "status", "status", "-1", "closed, open or candidate"),
        ("units", "segments_kw", "segments_kw", "1.2|0.6 MW", "unit on every item"),
        ("units", "prices", "prices (¢)", "8|15;$0.1", "another unit than its heading"),
        ("states", "hours", "hours (%)", None, "cannot be converted"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(folder, table, field, heading, cells, words):
    put(folder, table, field, heading, cells)
    assert words in folder.fault()[3]


def test_a_columns_own_name_wins_over_other_spellings(folder, clean):
    rows = folder.text("buses.csv").splitlines()
    folder.write("buses.csv", "\n".join([f"name,MW,{rows[0]}", *(f"n,9,{row}" for row in rows[1:])]))
    assert folder.load().fingerprint == clean
    assert folder.warnings().count("ignored") == 2


@pytest.mark.parametrize("units", [",MW,kvar,-,,,", "# units,[MW],[kvar],,,,"])
def test_a_row_of_units_joins_the_header(folder, clean, units):
    put(folder, "buses", "p_kw", "P", MEGAWATTS)
    assert "names no unit, and is taken to be in kW" in folder.warnings()
    folder.edit("buses.csv", "\n", f"\n{units}\n")
    assert (folder.load().fingerprint, folder.warnings()) == (clean, "")


def test_units_in_a_workbooks_number_formats(folder, clean):
    put(folder, "buses", "loep_max", "loep_max (%)")
    put(folder, "buses", "p_kw", "p_kw", MEGAWATTS)
    book = openpyxl.Workbook()
    for row in folder.rows("buses"):
        book.active.append(row)
    for column, shown in (("B", '0.00 "MW"'), ("D", "0.0%")):
        for cell in book.active[column][1:]:
            cell.value, cell.number_format = float(cell.value) if cell.value else None, shown
    (folder.path / "buses.csv").unlink()
    book.save(folder.path / "buses.xlsx")
    assert folder.load().fingerprint == clean


def test_units_in_settings(folder, clean):
    assert folder.load("base_kv=12470 V", "budget=$25k", "periods.1.load=60%").fingerprint == clean


@pytest.mark.parametrize("mark", ["#", "# ", "//", "% ", "!", "-- "])
def test_a_commented_out_row_is_no_data(folder, clean, mark):
    folder.edit("lines.csv", "\nL2", f"\n{mark}L9,1,4,open,1,2,800,,0,yes,1,1\nL2")
    folder.edit("buses.csv", "\n3", f"\n{mark}9,5,1,0.1,,,\n3")
    folder.edit("units.csv", "\nfeeder", f"\n{mark}G9,4,der,9,0.1,-1,1,0,1,1\nfeeder")
    assert folder.load().fingerprint == clean
    assert folder.warnings().count("is commented out") == 3


def test_names_that_start_like_comments_stay_names(folder):
    folder.edit("units.csv", "G1", "#1")
    folder.edit("lines.csv", "L2", "'#L2")
    folder.edit("lines.csv", "3,4,", "3,#east,")
    folder.edit("buses.csv", "\n4,", "\n#east,")
    case = folder.load()
    assert (case.units.names[0], case.lines.names[1], case.buses.names[3]) == ("#1", "#L2", "#east")
    assert "'#1' is read as a name" in folder.warnings()


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("buses", "TOTAL:,2587,-77.5,,,,"),
        ("buses", "Whole feeder,2586.935,-77.5,0.1,,,"),
        ("buses", ",2586.935,,,,,"),
        ("lines", "Summe,,,,1.52,3.375,4500,,22000,,,"),
        ("units", "Subtotal east,,,900,,,,,,"),
    ],
)
def test_a_row_of_totals_is_one_fault(folder, table, row):
    folder.write(f"{table}.csv", f"{folder.text(f'{table}.csv')}{row}\n")
    assert folder.fault()[1::2] == (len(folder.rows(table)), "this looks like a row of totals; delete it")


def test_a_complete_unit_that_adds_up_is_read_with_a_warning(folder):
    folder.write("units.csv", folder.text("units.csv") + "Total,4,der,7700,0.1,-4025,4025,10,1,1\n")
    assert folder.load().units.names[-1] == "Total"
    assert "row 5, field unit: is read as a unit; if it is a row of totals" in folder.warnings()


def test_a_customer_may_be_called_total(folder):
    folder.edit("lines.csv", "3,4,", "3,Total,")
    folder.edit("buses.csv", "4,1250.25", "Total,1336.685")
    folder.edit("units.csv", "feeder", "Total")
    assert folder.load().buses.names[3] == folder.load().units.names[2] == "Total"


@pytest.mark.parametrize(
    ("table", "field", "cells", "words"),
    [
        ("buses", "p_kw", MEGAWATTS, "loads are in MW"),
        ("buses", "p_kw", "1200000;0;136685;1250250", "loads in watts"),
        ("buses", "q_kvar", "0.09;0;-0.18;0.012", "Mvar"),
        ("buses", "loep_max", "0.97;;0.995;0.999", "reliability"),
        ("units", "segments_kw", "1.2|0.6;0.9;5000", "are they in MW"),
        ("units", "prices", "80|150;100;210", "per MWh"),
        ("lines", "rating_kva", "1.2;0.8;2.5", "in MVA"),
        ("lines", "rating_kva", "1200000;800000;2500000", "in VA"),
        ("lines", "length_m", "0.022;0.014;", "length_m in km"),
        ("lines", "repair_hours", "720;720;720", "minutes"),
        ("lines", "cost", "0;0;22", "thousands"),
    ],
)
def test_a_slip_of_unit_is_named(folder, table, field, cells, words):
    put(folder, "units", "p_min_kw", "p_min_kw", "0;0;0")
    put(folder, table, field, field, cells)
    assert words in check(folder.path).warnings[0]


def test_slips_in_the_voltage_and_the_impedances(folder):
    assert "volts" in check(folder.load("base_kv=480")).warnings[0]
    put(folder, "lines", "r_ohm", "r_ohm", "0.0001;0.0006;0.0003")
    put(folder, "lines", "x_ohm", "x_ohm", "0.0007;0.0013;0.0002")
    assert "per unit" in check(folder.path).warnings[0]
    put(folder, "lines", "length_m", "length_m", ";;")
    assert "per unit" in check(folder.path).warnings[0]


@pytest.mark.parametrize("path", [*SMALL_CASES, CASES / "paper20", CASES / "ieee123"], ids=lambda p: p.name)
def test_a_clean_case_raises_no_doubt(path):
    heard = []
    with warnings_to(heard.append):
        load_case(path)
    assert heard == []


@pytest.mark.parametrize(
    "name", ["loads.csv", "lines (2).csv", "units.xls", "buses.csv.txt", "case.toml.txt"]
)
def test_a_file_that_is_left_unread_is_named(folder, name):
    for file in (name, "notes.csv", "plan-buses.csv", "photo.jpg"):
        folder.write(file, "a,b\n")
    (warning,) = folder.warnings().split("\n")
    assert f"{name}: is not read" in warning


def test_states_that_the_method_does_not_use(folder):
    folder.edit("case.toml", '"table"', '"enumerate"')
    assert "states.csv: is not read" in folder.warnings()


@pytest.mark.parametrize(
    ("file", "tail", "words"),
    [
        ("buses.csv", "\n" * delimited.MOST_ROWS, "the limit is 1,100,000"),
        ("buses.csv", "," * delimited.MOST_COLUMNS, "cells in one row"),
        ("buses.csv", "x" * 200_000, "cell longer than the limit"),
        ("case.toml", "a." * 5000 + "a = 1", "32 levels"),
        ("case.toml", "a = " + "{a = " * 40 + "1" + "}" * 40, "32 levels"),
        ("case.toml", "#" * 5_000_000, "limit of 5 MB"),
    ],
    ids=range(6),
)
def test_oversized_text_is_refused_at_a_stated_limit(folder, file, tail, words):
    folder.write(file, folder.text(file) + tail)
    assert words in folder.fault()[3]


def test_oversized_workbooks(folder, format_1, clean, monkeypatch):
    def load(end_of_sheet):
        with zipfile.ZipFile(format_1 / "tables.xlsx") as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b"</sheetData>", end_of_sheet))
        return load_case(path)

    path = folder.path / "net.xlsx"
    empty = b"".join(b'<row r="%d"><c r="A%d" s="0"/></row>' % (row, row) for row in range(9, 2000))
    assert load(empty + b"</sheetData>").fingerprint == clean
    merged = b'</sheetData><mergeCells><mergeCell ref="A9:Z999999"/></mergeCells>'
    note = b'<row r="%d"><c r="%b%d" t="inlineStr"><is><t># checked</t></is></c></row>'
    assert load(merged).fingerprint == clean
    assert load(note % (9, b"A", 9) + merged).fingerprint == clean
    with pytest.raises(InputError, match="merged cells; the limit"):
        load(note % (999_999, b"Z", 999_999) + merged)
    monkeypatch.setattr(workbook, "LARGEST_UNPACKED", 100_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        load(empty + b"</sheetData>")
