"""Files as people save them give the clean file's case, or an error that names the cause."""

import codecs
import re

import pytest

from mgcompile.case.cells import Ambiguous, Notation
from mgcompile.case.text import read_json, read_toml
from mgcompile.errors import InputError

TABLES = ["buses.csv", "lines.csv", "units.csv", "states.csv"]


def european(text):
    return text.replace(",", ";").replace(".", ",")


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


STYLES = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no final newline": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "declared separator": lambda text: "sep=;\n" + european(text),
    "tabs": lambda text: text.replace(",", "\t"),
    "quoted decimal commas": lambda text: re.sub(r"[^,\n]+", lambda m: f'"{m[0]}"'.replace(".", ","), text),
    "padding": lambda text: text.replace(",", " , "),
    "header case and spaces": header(lambda line: line.upper().replace("_", " ")),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "title": lambda text: "Feeder 7; bus, line and unit data\n\n" + text,
    "comment": lambda text: text + "# checked, twice\n",
    "code fence": lambda text: f"```csv\n{text}```\n",
    "dashes for units": header(lambda line: line + "\n,-,-"),
    "extra columns": lambda text: re.sub(r"(?m)^(.+)$", r"id,\1,owner", text),
    "trailing separators": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "whole numbers as floats": lambda text: re.sub(r"(?m)(^|,|:)(\d+)(?=,|$)", r"\1\2.0", text),
    "decomposed accents and hard spaces": lambda text: text.replace("ü", "u\u0308").replace(" ", "\xa0"),
    "keyword case": lambda text: text.replace("closed", "Closed").replace("yes", "TRUE"),
}


@pytest.mark.parametrize("style", STYLES)
def test_table_styles(folder, clean, style):
    for file in TABLES:
        folder.write(file, STYLES[style](folder.text(file)))
        assert folder.load().fingerprint == clean, file


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(folder, clean, encoding):
    for file in [*TABLES, "case.toml"]:
        folder.write(file, folder.text(file), encoding)
        assert (folder.load().fingerprint, folder.load().name) == (clean, "Süd net")


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Юг"), ("cp1251", "Б1"), ("cp1250", "Plzeň"), ("cp932", "変電所表")]
)
def test_a_code_page_is_never_guessed(folder, encoding, name):
    folder.write("case.toml", folder.text("case.toml").replace("Süd net", name), encoding)
    folder.write("lines.csv", folder.text("lines.csv").replace("L2", name).replace("ü", "u"), encoding)
    for file in ("buses.csv", "units.csv"):
        folder.edit(file, "ü", "u")
    faults = folder.faults()
    assert [fault[:2] for fault in faults] == [("case.toml", 2), ("lines.csv", 3)]
    assert all("UTF-8" in fault[3] for fault in faults)
    with open(folder.path / "case.toml", "a") as file:
        file.write(f'[files]\nencoding = "{encoding}"\n')
    case = folder.load()
    assert (case.name, case.lines.names[1], case.units.names[1]) == (name, name, "Café")


def test_a_code_page_does_not_matter_outside_the_data(folder, clean):
    for file in ("case.toml", "buses.csv"):
        title = "# Нагрузки\n".encode("cp1251")
        (folder.path / file).write_bytes(title + folder.text(file).encode("cp1252"))
    assert folder.load().fingerprint == clean


def test_an_ambiguous_number_is_refused_until_the_mark_is_set(folder, clean):
    folder.edit("lines.csv", ",1200,", ',"1,200",')
    *place, message = folder.fault()
    assert place == ["lines.csv", 2, "rating_kva"]
    assert "1.2 or 1200" in message and "[files] decimal" in message
    assert folder.load("files.decimal=.").fingerprint == clean


def test_a_file_that_shows_no_mark_needs_the_setting(folder):
    folder.write("states.csv", "state;hours;load;out\ns;8.760;1;\n")
    assert "ambiguous" in folder.fault()[3]
    case = folder.load("files.decimal=,")
    assert case.table.hours.tolist() == [8760]
    assert case.lines.x_ohm[0] == 1.125  # lines.csv plainly has decimal points


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("1,200.5", "", 1200.5),
        ("1.200,5", "", 1200.5),
        ("1\u202f200", "", 1200),
        ("1'200", "", 1200),
        ("12,34,567", "", 1234567),
        ("0,125", "", 0.125),
        ("6,00E-06", "", 6e-6),
        ("\u22125", "", -5),
        ("(5)", "", -5),
        ("5-", "", -5),
        ("3.332 %", "%", None),
        ("0,7%", "%", 0.007),
        ("$22,000.00", "$", 22000),
        ("1,200", "", None),
        ("-1.200", "", None),
    ],
)
def test_spellings_of_numbers(text, unit, value):
    if value is None:
        with pytest.raises(Ambiguous):
            Notation().number(text, unit=unit)
    else:
        assert Notation().number(text, unit=unit) == value


@pytest.mark.parametrize("text", ["1,2,3", "1 2", "1.2.3", ".", "-", "e5", "12 kW", "0x10"])
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match="not a number"):
        Notation(".").number(text)


def test_ignored_columns_are_named(folder):
    folder.edit("lines.csv", "length_m", "lenght_m")
    assert "field lenght_m: this column is ignored; did you mean 'length_m'?" in folder.warnings()
    folder.edit("lines.csv", "lenght_m", "note on length")
    assert folder.warnings() == ""


def test_file_names_in_any_case(folder, clean):
    (folder.path / "buses.csv").rename(folder.path / "Buses.CSV")
    assert folder.load().fingerprint == clean


@pytest.mark.parametrize(
    ("read", "content", "words"),
    [
        (read_json, b'{"a": 1, "a": 2}', "field a: appears twice"),
        (read_json, b'{\n"a": [1,]}', "row 2: is not valid JSON"),
        (read_json, b"[" * 100_000, "not valid JSON"),
        (read_json, b"", "is empty"),
        (read_json, b"PK\x03\x04", "workbook"),
        (read_toml, 'a = "Юг"'.encode("cp1251"), "unknown code page"),
        (read_toml, codecs.BOM_UTF8 + b"\na = '\xff'", "row 2: is not valid utf-8"),
        (read_toml, b"a = text", "put text in quotes"),
    ],
    ids=range(8),
)
def test_unreadable_documents(tmp_path, read, content, words):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "file")
