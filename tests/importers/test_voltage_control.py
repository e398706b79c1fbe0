"""Regulators, tap changers and capacitors, and the voltage floor that they allow."""

from dataclasses import replace

import numpy as np
import pytest

from mgcompile.commands.evaluate import evaluate
from support.feeders import FEEDERS, imported, row

# Each line drops 0.08 per unit under 1,000 kW, and 0.04 more under 500 kvar.
LONG_FEEDER = """
    New Circuit.long basekv=10 bus1=s mvasc3=1e8 mvasc1=1e8
    New Line.first s m r1=8 x1=8 r0=8 x0=8 c1=0 c0=0
    New Transformer.reg buses=[m r] kvs=[10 10] kvas=[5000 5000] xhl=0.001 %loadloss=0
    ~ wdg=2 mintap={low} maxtap={high} wdg=1
    New RegControl.reg transformer=reg winding=2 ptratio=48
    New Line.second r end r1=8 x1=8 r0=8 x0=8 c1=0 c0=0
    New Load.end bus1=end kv=10 kw=1000 kvar=500
    New Capacitor.bank bus1=end kv=10 kvar={kvar}
"""


def serves_its_load(case):
    return evaluate(case, list(np.array(case.lines.names)[case.lines.status == 0])).feasible


@pytest.mark.parametrize(
    ("low", "high", "kvar", "tap_range", "floor"),
    [(0.9, 1.1, 500, 0.1, 0.95), (0.95, 1.075, 200, 0.05, 0.89)],  # 1.05 - (0.208 - 0.05)
)
def test_the_floor_is_the_highest_that_the_controls_can_keep(tmp_path, low, high, kvar, tap_range, floor):
    pytest.importorskip("opendssdirect")
    (tmp_path / "long.dss").write_text(LONG_FEEDER.format(low=low, high=high, kvar=kvar))
    summary, case = imported(tmp_path / "long.dss", tmp_path)
    assert (row(case.lines, "transformer.reg")["tap_range"], case.buses.capacitor_kvar[-1]) == (
        tap_range,
        kvar,
    )
    assert (case.v_min, summary.format, summary.regulators) == (floor, 2, 1)
    assert serves_its_load(case)
    without_taps = replace(case, lines=replace(case.lines, tap_range=None))
    assert not serves_its_load(without_taps if floor == 0.95 else replace(case, v_min=floor + 0.01))


def test_capacitors_as_loads_keep_format_1(tmp_path):
    summary, case = imported(FEEDERS / "valley.m", tmp_path)
    assert (summary.format, summary.capacitor_kvar, row(case.buses, "4")["capacitor_kvar"]) == (2, 100, 100)
    summary, case = imported(FEEDERS / "valley.m", tmp_path, capacitors=True)
    assert (summary.format, case.format, summary.total_kvar) == (1, 1, 300)


def test_tap_changers_and_switched_banks_of_pandapower(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    grid, town, works, *streets = pp.create_buses(net, 6, [110, 20, 10, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, town, "25 MVA 110/20 kV", "main", tap_pos=-3)
    pp.create_transformer3w(net, grid, town, works, "63/25/38 MVA 110/20/10 kV", "three")
    for street, name in zip(streets, ["plain", "marked", "controlled"], strict=True):
        pp.create_transformer(net, town, street, "0.4 MVA 20/0.4 kV", name, oltc=name == "marked")
        pp.create_load(net, street, 0.1)
    pp.control.DiscreteTapControl(net, 3, 0.98, 1.02)
    pp.create_shunt(net, town, -0.1, step=1, max_step=3)
    summary, case = imported(net, tmp_path)
    ranges = {name: taps for name, taps in zip(case.lines.names, case.lines.tap_range, strict=True) if taps}
    assert ranges == {"main": 0.135, "three.hv": 0.12, "marked": 0.05, "controlled": 0.05}
    whole = [names for what, names in summary.not_modelled.items() if "columns" not in what]
    assert (summary.capacitor_kvar, whole) == (300, [["plain"]])
