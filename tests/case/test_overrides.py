import numpy as np
import pytest

from mgcompile.case.model import Period
from mgcompile.case.reader import load_case
from mgcompile.errors import InputError
from support.paths import CASES, SMALL_CASES


def test_overrides_reach_every_kind_of_key():
    overrides = ["scenarios.method=enumerate", "horizon.years = 10", "periods.0.load=.5", "name=007"]
    case = load_case(CASES / "paper20", [*overrides, "budget=1", "budget=2e3", "limits.states=1e7"])
    assert (case.scenarios.method, case.scenarios.keep, case.horizon.years) == ("enumerate", 12, 10)
    assert (case.periods[0], case.name, case.budget) == (Period(876, 0.5), "007", 2000)
    assert case.limits.states == 10_000_000 and isinstance(case.limits.states, int)


def test_a_mapping_means_the_same_as_text(folder):
    mapping = {"horizon": {"years": np.int64(4)}, "voltage.min": np.float64(0.8), "model": "standard"}
    text = folder.load("horizon.years=4", "voltage.min=0.8", 'model="standard"')
    assert load_case(folder.path, mapping).fingerprint == text.fingerprint != folder.load().fingerprint
    assert text.horizon.growth == 0.035


def test_periods_can_be_added_or_replaced(folder):
    assert folder.load("periods.2.hours=1", "periods[2].load=2").periods[1:] == (
        Period(6760, 0.6),
        Period(1, 2),
    )
    assert folder.load("periods=[{hours=8760, load=1}]").periods == (Period(8760, 1),)


def test_an_override_mends_a_bad_value(folder):
    folder.edit("case.toml", "budget = 25000", "budget = -1")
    assert folder.load("budget=3").budget == 3


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("budget", "not KEY=VALUE"),
        ("=3", "not KEY=VALUE"),
        ("budget=", "not a number"),
        ("budget=lots", "not a number"),
        ("budget=1,200", "ambiguous"),
        ("budget=1#0", "not a number"),
        ("budget=inf", "at most"),
        ("budgt=1", "'budget'"),
        ("method=sample", "'scenarios.method'"),
        ("scenarios=3", "must be a table"),
        ("scenarios.method=enumarate", "one of 'enumerate'"),
        ("scenarios.seed=-1", "at least 0"),
        ("scenarios.min_probability=0", "above 0"),
        ("horizon.years=0", "at least 1"),
        ("periods.7.load=1", "no such period"),
        ("periods.load=1", "periods.0.load"),
        ("files.encoding=klingon", "not a known encoding"),
        ("files.encoding=hex", "not a known encoding"),
        ("assumptions=3", "list of texts"),
    ],
)
def test_bad_overrides(folder, override, words):
    file, row, _, message = folder.fault(override)
    assert (file, row) == ("--set", None)
    assert words in message


def test_only_a_table_does_without_periods():
    assert load_case(SMALL_CASES[0]).periods == ()
    with pytest.raises(InputError, match=r"needs at least one \[\[periods\]\]"):
        load_case(SMALL_CASES[0], ["scenarios.method=sample"])
