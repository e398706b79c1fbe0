"""A conversion that goes wrong is caught by the source's own power flow."""

from copy import deepcopy

import pytest

from mgcompile.case.model import Status
from mgcompile.importers import importing
from support.command import run, run_json
from support.feeders import FEEDERS, imported


def valley(folder, more="mpc.gen(3, PG) = 0.5;"):
    (folder / "valley.m").write_text((FEEDERS / "valley.m").read_text() + more)
    return folder / "valley.m"


def village(folder):
    pytest.importorskip("opendssdirect")
    return FEEDERS / "village.dss"


def cigre(folder):
    return pytest.importorskip("pandapower.networks").create_cigre_network_mv(with_der="pv_wind")


def triple_the_ohms(feeder):
    for branch in feeder.branches:
        branch.impedance *= 3


def lose_a_load(feeder):
    max(feeder.buses.values(), key=lambda bus: bus.load_kva.real).load_kva = 0j


def lose_the_generators(feeder):
    feeder.sources = [source for source in feeder.sources if not source.is_der]


def open_every_line(feeder):
    for branch in feeder.branches:
        branch.status = Status.OPEN


@pytest.mark.parametrize("source", [valley, village, cigre])
def test_each_kind_of_mistake_is_reported_and_a_sound_import_has_none(source, tmp_path, monkeypatch):
    feeder, *names = importing._read(source(tmp_path), None)
    mistakes = {
        triple_the_ohms: "The voltage drop",
        lose_a_load: "The case supplies",
        lose_the_generators: "cannot give",
        open_every_line: "but not in the case",
    }
    for mistake, words in {(lambda feeder: None): None, **mistakes}.items():
        mistake(spoilt := deepcopy(feeder))
        monkeypatch.setattr(importing, "_read", lambda *_, spoilt=spoilt: (spoilt, *names))
        found = imported("", tmp_path)[0].disagreements
        assert words in " ".join(found) if words else found == [], (words, found)


def test_a_disagreement_is_printed_recorded_and_in_the_json(tmp_path):
    source = valley(tmp_path, "mpc.bus(:, PD) = mpc.bus(:, PD) * 1e5;")
    (found,) = run_json("import", source, "-o", tmp_path / "case")["disagreements"]
    printed = " ".join(run("import", source, "-o", tmp_path / "case", "--force").stdout.split())
    assert "are its loads in MW" in found and found in printed
    assert found in (tmp_path / "case" / "case.toml").read_text()
    assert "voltage drop agree with" in run("import", FEEDERS / "valley.m", "-o", tmp_path / "sound").stdout
