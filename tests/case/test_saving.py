import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mgcompile.case import writer
from mgcompile.case.csv_writer import write_csv
from mgcompile.case.reader import load_case, read_case
from mgcompile.case.writer import save_case
from mgcompile.errors import OutputError
from support.paths import CASES, SMALL_CASES
from support.random_cases import cases

AWKWARD = ["=1+1", "-5", "+", "@a", "'=x", "'a", "1.0", "1", "1,0", "007", "#3", "a;b", 'a"b', "変電所", "NA"]
NAMES = st.sampled_from(AWKWARD) | st.text("'=-1.0,;\"#: aЖ", min_size=1, max_size=4).filter(
    lambda name: name == name.strip()
)


@pytest.mark.parametrize(
    "path", [*SMALL_CASES[:2], CASES / "paper20", CASES / "ieee123"], ids=lambda p: p.name
)
def test_shipped_cases_round_trip(path, tmp_path):
    save_case(load_case(path), tmp_path)
    assert load_case(tmp_path).fingerprint == load_case(path).fingerprint


@given(cases())
def test_random_cases_round_trip(tmp_path, case):
    save_case(case, tmp_path, overwrite=True)
    assert load_case(tmp_path).fingerprint == case.fingerprint


@settings(max_examples=100)
@given(*(st.lists(NAMES, min_size=size, max_size=size, unique=True) for size in (4, 3, 3)))
def test_any_names_round_trip(folder, tmp_path, buses, lines, units):
    case = folder.load()
    names = {"buses": buses, "lines": lines, "units": units}
    case = replace(case, **{part: replace(getattr(case, part), names=tuple(names[part])) for part in names})
    save_case(case, tmp_path / "saved", overwrite=True)
    assert load_case(tmp_path / "saved").fingerprint == case.fingerprint


def test_what_the_fingerprint_leaves_out_is_saved_too(folder, tmp_path):
    case, assumptions = replace(folder.load(), name='a "b" \\ 😀'), ["two\nlines\x7f", "Ж"]
    save_case(case, tmp_path / "new" / "case", assumptions=assumptions)
    saved = read_case(tmp_path / "new" / "case")
    assert (saved.case.name, saved.case.limits, saved.assumptions) == (case.name, case.limits, assumptions)


def test_a_refused_or_failed_save_changes_nothing(folder, monkeypatch):
    def contents():
        return {path.name: path.read_bytes() for path in folder.path.iterdir()}

    def full_at_the_last_file(path, **options):
        if path.name == "case.toml":
            raise OSError(28, "No space left on device")
        return atomic_file(path, **options)

    before, other, atomic_file = contents(), load_case(CASES / "paper20"), writer.atomic_file
    with pytest.raises(OutputError, match="already holds"):
        save_case(other, folder.path)
    monkeypatch.setattr(writer, "atomic_file", full_at_the_last_file)
    with pytest.raises(OutputError, match="No space"):
        save_case(other, folder.path, overwrite=True)
    assert contents() == before


def test_csv_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    row = ["=1+1", " @x", "a;=b", "é", -1.5, np.float64(0.1) + 0.2, np.int64(-3), None, np.nan]
    write_csv(tmp_path / "t.csv", ["-h"], [row])
    text = (tmp_path / "t.csv").read_text(encoding="utf-8")
    assert text.startswith("\ufeff") and '"a;=b"' in text
    assert list(csv.reader(text[1:].splitlines())) == [
        ["'-h"],
        ["'=1+1", "' @x", "a;=b", "é", "-1.5", "0.30000000000000004", "-3", "", ""],
    ]
