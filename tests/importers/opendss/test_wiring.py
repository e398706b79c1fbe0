"""Windings, banks and secondaries, against the losses in OpenDSS's own power flow."""

import numpy as np
import pytest

from support.feeders import imported, row

opendssdirect = pytest.importorskip("opendssdirect")

UNIT = "phases=1 xhl=2 %loadloss=1 kvas=[200 200]"
# Each branch of the circuit hangs from the stiff bus `s`, and has one small load that it serves evenly.
CIRCUIT = f"""
New Circuit.wiring basekv=13.2 bus1=s mvasc3=1e7 mvasc1=1e7
New Linecode.three r1=0.3 x1=0.4 r0=0.6 x0=1.2 c1=0 c0=0 units=km
New Linecode.two nphases=2 rmatrix=[1 | 0.2 1] xmatrix=[0.5 | 0.2 0.5] cmatrix=[0 | 0 0] units=km
New Linecode.one nphases=1 rmatrix=[1] xmatrix=[0.5] cmatrix=[0] units=km

New Line.odd s.1.2.3 odd.7.8.9 linecode=three
New Load.odd bus1=odd.7.8.9 kv=13.2 kw=50 pf=1
New Line.loop s.3.0 loop.1.2 linecode=two
New Load.loop phases=1 bus1=loop.1.2 kv=7.62 kw=50 pf=1
New Line.across s.1.3 across.1.3 linecode=two
New Load.across phases=1 bus1=across.1.3 kv=13.2 kw=50 pf=1

New Transformer.vee1 buses=[s.2.1 vee.2.1] {UNIT} kvs=[13.2 13.2]
New Transformer.vee2 like=vee1 buses=[s.3.1 vee.3.1]
New Line.jumper phases=1 bus1=s.1 bus2=vee.1 switch=yes
New Load.vee bus1=vee conn=delta kv=13.2 kw=20 pf=1

New Transformer.wye1 buses=[s.1 wye.1.2] {UNIT} kvs=[7.621 0.48]
New Transformer.wye2 like=wye1 buses=[s.2 wye.2.3]
New Line.shop wye shop linecode=three length=0.05
New Load.shop bus1=shop conn=delta kv=0.48 kw=5 pf=1

New Transformer.corner buses=[s corner.1.2.0] conns=[delta delta] kvs=[13.2 0.48] xhl=4
New Line.pump corner.1.2.0 pump.1.2.3 linecode=three length=0.05
New Load.pump bus1=pump.1.2.3 conn=delta kv=0.48 kw=5 pf=1

New Transformer.pole buses=[s.2 pole.1.2] {UNIT} kvs=[7.621 0.23]
New Line.cabin pole.1.2 cabin.1.2 linecode=two length=0.02
New Load.cabin phases=1 bus1=cabin.1.2 kv=0.23 kw=1 pf=1

New Transformer.buck buses=[s.1.0 buck.4.1] {UNIT} kvs=[7.621 0.381]
New Reactor.strap phases=1 bus1=s.1 bus2=buck.4 r=0.001 x=0
New Line.lower buck.1 lower.1 linecode=one
New Load.lower phases=1 bus1=lower.1 kv=7.24 kw=20 pf=1

New Transformer.stack phases=1 windings=3 buses=[s.1.0 stack.1.4 stack.4.0] kvs=[7.621 0.762 7.621]
New Load.stack phases=1 bus1=stack.1 kv=8.38 kw=5 pf=1

New Transformer.high buses=[s high] kvs=[14.4 4.16] kvas=[500 500] xhl=5 %loadloss=1
New Line.far high far linecode=three
New Load.far bus1=far kv=3.81 kw=20 pf=1
"""
LOADS = {
    "odd": "odd",
    "loop": "loop",
    "across": "across",
    "transformer.vee1+vee2+jumper": "vee",
    "transformer.wye1+wye2": "shop",
    "shop": "shop",
    "pump": "pump",
    "cabin": "cabin",
    "transformer.buck+strap": "lower",
    "lower": "lower",
    "transformer.stack": "stack",
    "transformer.high": "far",
    "far": "far",
}


@pytest.fixture(scope="module")
def wired(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wiring")
    (folder / "feeder.dss").write_text(CIRCUIT)
    return imported(folder / "feeder.dss", folder, base_kv=13.2)


@pytest.fixture(scope="module")
def losses_kw():
    engine = opendssdirect.dss.NewContext()
    engine.Text.Commands(CIRCUIT + "set tolerance=1e-9\nsolve")
    names = [name.lower().split(".")[1] for name in engine.Circuit.AllElementNames()]
    kinds = [name.split(".")[0] for name in engine.Circuit.AllElementNames()]
    losses = np.reshape(engine.Circuit.AllElementLosses(), (-1, 2))[:, 0]
    return {name: kw for name, kind, kw in zip(names, kinds, losses, strict=True) if kind != "Load"}


@pytest.mark.parametrize("line", LOADS)
def test_a_line_loses_what_its_elements_lose_in_opendss(wired, losses_kw, line):
    _, case = wired
    ours = row(case.lines, line)["r_ohm"] * row(case.buses, LOADS[line])["p_kw"] ** 2 / 13.2**2 / 1000
    assert ours == pytest.approx(sum(losses_kw[name] for name in line.split(".")[-1].split("+")), rel=0.02)


def test_a_bank_is_rated_for_the_load_that_it_can_pass(wired):
    summary, case = wired
    assert row(case.lines, "transformer.vee1+vee2+jumper")["rating_kva"] == pytest.approx(
        200 * 3**0.5, rel=0.01
    )
    assert row(case.lines, "transformer.buck+strap")["rating_kva"] == pytest.approx(200 * 19, rel=0.01)
    assert summary.disagreements == []
