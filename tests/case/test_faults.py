import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgcompile.case.reader import load_case
from mgcompile.errors import InputError

BAD_CELLS = [
    ("buses.csv", "136.685", "NaN", 4, "p_kw", "must be a number"),
    ("buses.csv", "136.685", "inf", 4, "p_kw", "at most"),
    ("buses.csv", "136.685", "-1", 4, "p_kw", "at least 0"),
    ("buses.csv", "136.685", "", 4, "p_kw", "is blank"),
    ("buses.csv", "136.685", "5%", 4, "p_kw", "not a plain number"),
    ("buses.csv", "136.685", "1_3", 4, "p_kw", "not a number"),
    ("buses.csv", "0.005", "", 4, "loep_max", "has load"),
    ("buses.csv", "0.005", "0", 4, "loep_max", "above 0"),
    ("buses.csv", "0.005", "5", 4, "loep_max", "at most 1"),
    ("buses.csv", "3,6\n", "3,6\n3.0,0,0,,,,\n", 6, "bus", "also on row 4"),
    ("buses.csv", "3,6\n", "3,6\nfar,0,0,,,,\n", 6, "bus", "no unit can ever reach bus 'far'"),
    ("buses.csv", "p_kw", "pw_kw", 1, "p_kw", "convert it to kW"),
    ("buses.csv", ",x,", ",P kW,", 1, "p_kw", "both column 2 and column 6"),
    ("lines.csv", "Süd Tor", "Sud Tor", 2, "to", "did you mean 'Süd Tor'"),
    ("lines.csv", "7,3,4", "7,4,4", 4, "to", "self-loop"),
    ("lines.csv", "L2", "L1", 3, "line", "repeated"),
    ("lines.csv", "L2", '"L\n2"', 3, "line", "line break"),
    ("lines.csv", ",800,", ",-800,", 3, "rating_kva", "above 0"),
    ("lines.csv", "candidate", "maybe", 4, "status", "closed, open or candidate"),
    ("lines.csv", ",no,", ",maybe,", 3, "switchable", "yes or no"),
    ("lines.csv", "7.3,12", "7.3,", 3, "repair_hours", "needed with"),
    ("lines.csv", "7.3,12", "n/a,12", 3, "failures_per_year", "not a number"),
    ("lines.csv", "failures_per_year", "failure_per_year", 1, "failure_per_year", "'failures_per_year'"),
    ("lines.csv", "failures_per_year", "failure rate", 1, "failure rate", "names no unit"),
    ("lines.csv", "cost", "cost ($/km)", 1, "cost ($/km)", "each line's length"),
    ("lines.csv", ",800,", ",1,800,", 3, None, "13 cells"),
    ("lines.csv", "yes,3,12\n", "ye", 4, None, "cut short"),
    ("units.csv", "0.08|0.15", "0.15|0.08", 2, "prices", "fall from 0.15 to 0.08"),
    ("units.csv", "0.08|0.15", "0.08", 2, "prices", "lists 1, but segments_kw lists 2"),
    ("units.csv", "1200|600", "1200|-6", 2, "segments_kw", "at least 0"),
    ("units.csv", "-900,900", "900,-900", 2, "q_min_kvar", "above q_max_kvar"),
    ("units.csv", "625,10", "625,901", 3, "p_min_kw", "above the sum"),
    ("units.csv", "G1,3", "G1,99", 2, "bus", "unknown bus '99'"),
    ("units.csv", "G1,3,der", '"G1,3,der', 2, None, "quote"),
    ("states.csv", "|L1", "|L11", 3, "out", "did you mean 'L1'"),
    ("states.csv", "Café|L1", "Café;L1", 3, "out", "separate names with |"),
    ("states.csv", "load:3", "load:9", 1, "load:9", "unknown bus"),
    ("states.csv", "load:3", "load_3", 1, "load_3", "load:BUS"),
    ("states.csv", "7,0.5\n", "7,0.5\nTotal,8760,2.5,,2.6\n", 5, "state", "totals"),
    ("states.csv", "7,0.5\n", "7,0.5\n合計,8760,2.5,,2.6\n", 5, "state", "totals"),
    ("case.toml", "budget = 25000", "budget = -1", 4, "budget", "at least 0"),
    ("case.toml", "budget = 25000", "budget = nan", 4, "budget", "must be a number"),
    ("case.toml", "budget = 25000", "budget = true", 4, "budget", "must be a number"),
    ("case.toml", "budget = 25000", "budget = 25.000", 4, "budget", "ambiguous"),
    ("case.toml", "budget = 25000", "budget = 25,000", 4, None, "no thousands separator"),
    ("case.toml", "budget = 25000", 'budget = "25,000"', 4, "budget", "ambiguous"),
    ("case.toml", "budget = 25000", "", None, "budget", "is missing"),
    ("case.toml", '"paper"', "“paper”", 5, None, "straight quotes"),
    ("case.toml", "keep =", "kep =", 17, "scenarios.kep", "'scenarios.keep'"),
    ("case.toml", "keep = 5", "keep = 5.5", 17, "scenarios.keep", "whole number"),
    ("case.toml", "load = 0.6", "load = 0.6\nxi = 1", 38, "periods.1.xi", "'xi', above the first [table]"),
    ("case.toml", "hours = 6760\n", "", 35, "periods.1.hours", "is missing"),
    ("case.toml", "min = 0.9", "min = 1.2", 10, "voltage.min", "above voltage.max"),
    ("case.toml", "growth = 0.035", "growth = 3.5", 23, "horizon.growth", "fraction"),
    ("case.toml", "format = 1", "format = 3\nnew_key = 1", None, "format", "upgrade"),
]


@pytest.mark.parametrize(("file", "old", "new", "row", "field", "words"), BAD_CELLS)
def test_one_mistake_is_one_fault_with_its_place(folder, file, old, new, row, field, words):
    folder.edit(file, old, new)
    *place, message = folder.fault()
    assert place == [file, row, field]
    assert words in message


def test_all_faults_come_at_once(folder):
    folder.edit("case.toml", "keep =", "kep =")
    folder.edit("buses.csv", "3,6\n", "3,6\nfar,NaN,0,,,,\n")
    folder.edit("lines.csv", "L2,1,3,closed,1,2,800", "L2,9,3,closed,1,2,-800")
    folder.edit("units.csv", "0.08|0.15", "0.15|0.08")
    folder.edit("states.csv", "5900", "x")
    assert {fault[:3] for fault in folder.faults()} == {
        ("case.toml", 17, "scenarios.kep"),
        ("buses.csv", 6, "p_kw"),
        ("buses.csv", 6, "bus"),
        ("lines.csv", 3, "from"),
        ("lines.csv", 3, "rating_kva"),
        ("units.csv", 2, "prices"),
        ("states.csv", 3, "hours"),
    }


def test_unreadable_files_do_not_hide_the_others_faults(folder):
    folder.write("case.toml", "format = ")
    (folder.path / "buses.csv").unlink()
    folder.edit("lines.csv", ",800,", ",-800,")
    assert [fault[0] for fault in folder.faults()] == ["case.toml", "buses.csv", "lines.csv"]


def test_a_line_that_cannot_close_reaches_nothing(folder):
    folder.edit("lines.csv", "22000,yes", "22000,no")
    assert folder.fault()[:3] == ("buses.csv", 5, "bus")


def test_rows_are_numbered_as_an_editor_shows_them(folder):
    folder.write("buses.csv", "Loads\n\n" + folder.text("buses.csv").replace("\n3,136.685", "\n\n3,x"))
    assert folder.fault()[:3] == ("buses.csv", 7, "p_kw")


def test_a_shared_name_matters_only_in_out(folder):
    folder.edit("units.csv", "G1", "L2")
    assert folder.load().units.names[0] == "L2"
    folder.edit("states.csv", "Café|L1", "L2")
    assert "line:L2 or unit:L2" in folder.fault()[3]
    folder.edit("states.csv", "L2", "unit:L2")
    assert folder.load().table.out[1].nonzero()[0].tolist() == [3]


@pytest.mark.parametrize("lines", ["", "line,from,to,status,r_ohm,x_ohm,rating_kva\n"])
def test_a_case_needs_no_lines_and_no_der_unit(folder, lines):
    folder.write("buses.csv", "bus,p_kw,q_kvar,loep_max\na,5,1,0.1\n")
    folder.write("lines.csv", lines)
    folder.write("units.csv", "unit,bus,kind,segments_kw,prices,q_min_kvar,q_max_kvar\ng,a,grid,9,1,-2,2\n")
    case = folder.load("scenarios.method=enumerate")
    assert (len(case.lines), case.units.is_der.tolist(), case.unavailability.tolist()) == (0, [False], [0])
    assert case.lines.from_bus.dtype.kind == "i"


@pytest.mark.parametrize("table", ["buses", "units", "states"])
def test_the_other_tables_need_rows(folder, table):
    folder.write(f"{table}.csv", folder.text(f"{table}.csv").splitlines()[0])
    assert folder.faults()[0][::3] == (f"{table}.csv", f"lists no {table}; a case needs at least one")


@pytest.mark.parametrize(
    ("path", "words"), [("nowhere", "no such case"), ("case/buses.csv", "not a case:"), (".", "no case.toml")]
)
def test_paths_that_are_no_case(folder, path, words):
    with pytest.raises(InputError, match=words):
        load_case(folder.path.parent / path)


@settings(max_examples=200)
@given(
    file=st.sampled_from(["case.toml", "buses.csv", "lines.csv", "units.csv", "states.csv"]),
    start=st.integers(0, 450),
    length=st.integers(0, 30),
    junk=st.binary(max_size=4) | st.text(',;|\n"-.0e9[]=', max_size=4).map(str.encode),
)
def test_damage_is_a_sound_case_or_an_input_error(folder, file, start, length, junk):
    path = folder.path / file
    original = path.read_bytes()
    start %= len(original)
    path.write_bytes(original[:start] + junk + original[start + length :])
    try:
        case = folder.load()
    except InputError as error:
        assert all(fault.file for fault in error.faults)
    else:
        assert (case.buses.p_kw >= 0).all() and (case.lines.rating_kva > 0).all()
        assert (case.units.bus >= 0).all() and (case.unavailability < 1).all()
    finally:
        path.write_bytes(original)


def test_loading_imports_nothing_heavy(folder):
    script = (
        "import sys; from mgcompile.case.reader import load_case; load_case(sys.argv[1]);"
        "print({'scipy.sparse.csgraph', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, folder.path], text=True).strip() == "set()"
