import numpy as np
import pytest

from mgcompile.errors import InputError
from support.feeders import FEEDERS, imported, row

VALLEY = (FEEDERS / "valley.m").read_text()


def changed(tmp_path, old="", new="", *, then=""):
    assert old in VALLEY
    (tmp_path / "feeder.m").write_text(VALLEY.replace(old, new, 1) + then)
    return imported(tmp_path / "feeder.m", tmp_path)


def test_applies_the_files_own_conversions(tmp_path):
    summary, case = changed(tmp_path)
    assert case.buses.p_kw.tolist() == [0, 200, 150, 120, 300, 80, 250, 0]
    assert case.lines.r_ohm.tolist() == [0.8, 1.2, 1.5, 2.1, 6, 0.9, 1.8]
    assert case.lines.status.tolist() == [0] * 6 + [1]
    assert (case.base_kv, case.v_min, case.v_max, summary.total_kvar) == (11, 0.94, 1.06, 400)
    assert case.lines.rating_kva[[0, 4]].tolist() == [2000, 200]


def test_each_slack_bus_is_a_grid_unit_and_costs_become_prices(tmp_path):
    _, case = changed(tmp_path)
    assert dict(zip(case.units.names, case.units.is_der, strict=True)) == {"grid1": 0, "grid8": 0, "G3": 1}
    assert row(case.units, "grid8")["prices"][0] == 0.075
    engine = row(case.units, "G3")
    assert engine["segments_kw"].tolist() == [200, 200, 200]
    assert engine["segments_kw"] @ engine["prices"] == pytest.approx(50 * 0.6**2 + 100 * 0.6)


def test_piecewise_costs(tmp_path):
    _, case = changed(tmp_path, then="mpc.gencost(3, 1:10) = [1 0 0 3 0 0 0.2 20 1 180];")
    engine = row(case.units, "G3")
    assert (engine["segments_kw"].tolist(), engine["prices"].tolist()) == ([200, 400], [0.1, 0.2])


def test_lists_what_it_leaves_out(tmp_path):
    edits = """
        mpc.bus(6, BUS_TYPE) = 4; mpc.bus(2, GS) = 1; mpc.gen(3, GEN_STATUS) = 0;
        mpc.branch(1, BR_B) = 0.1; mpc.branch(2, TAP) = 1.02; mpc.dcline = [1 2];"""
    summary, case = changed(tmp_path, then=edits)
    listed = sorted(name for names in summary.not_modelled.values() for name in names)
    assert listed == ["1", "2", "6", "8", "G3", "L1", "L2", "L5", "dcline"]
    assert "6" not in case.buses.names


def test_a_negative_load_is_a_unit(tmp_path):
    _, case = changed(tmp_path, "\t2\t1\t200", "\t2\t1\t-200")
    assert row(case.units, "infeed.2")["segments_kw"].sum() == 200
    assert row(case.units, "infeed.2")["forming"]
    assert (case.buses.p_kw[1], case.buses.q_kvar[1]) == (0, 90)


def test_per_unit_values_survive_a_missing_voltage_base(tmp_path):
    _, usual = changed(tmp_path)
    _, case = changed(tmp_path, then="mpc.bus(:, BASE_KV) = 0;")
    assert np.allclose(
        case.lines.r_ohm * case.drop_per_kw_ohm, usual.lines.r_ohm * usual.drop_per_kw_ohm, atol=0
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t4\t5\t2.1", "\t4\t55\t2.1", "row 31, field tbus: entry 4 of mpc.branch: there is no bus 55"),
        ("\t7\t1\t250", "\t5\t1\t250", "row 15, field bus_i: .* bus 5 is listed twice"),
        ("3*50", "0/0", "row 11, field Pd: .* not a finite number"),
        ("3*50", "1e30", "3: p_kw must be at most"),
        ("mpc.gen =", "mpc.units =", "no matrix mpc.gen"),
        ("0\t3\t50", "0\t9\t50", "row 40, field n"),
        ("define_constants;", "define_constants;\nmpc = ext2int(mpc);", "row 44: cannot interpret"),
    ],
)
def test_bad_files_name_the_place_and_write_nothing(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        changed(tmp_path, old, new)
    assert not (tmp_path / "case").exists()


@pytest.mark.parametrize(("maximum", "output", "kw"), [("Inf", 0.25, 250), (99, 0.25, 250), (1e6, 0, 1188)])
def test_a_placeholder_is_not_a_units_size(tmp_path, maximum, output, kw):
    summary, case = changed(tmp_path, then=f"mpc.gen(3, [PG PMAX]) = [{output} {maximum}];")
    assert row(case.units, "G3")["segments_kw"].sum() == pytest.approx(kw, rel=0.01)
    assert any("placeholders" in what and names == ["G3"] for what, names in summary.not_modelled.items())


def test_stray_bytes_are_blanks_but_a_binary_file_is_refused(tmp_path):
    assert changed(tmp_path, "\t2\t1\t200", "\t2\xa01\0 200")[0].total_kw == 1100
    with pytest.raises(InputError, match="not a text file"):
        changed(tmp_path, "\t2\t1\t200", "\0\1\2")


def test_a_negative_load_and_a_pump_at_one_bus_do_not_cancel(tmp_path):
    edits = "mpc.bus(5, PD) = -0.3; mpc.gen(3, [PG PMAX PMIN]) = [-0.2 0 -0.2];"
    summary, case = changed(tmp_path, then=edits)
    assert (row(case.buses, "5")["p_kw"], row(case.units, "infeed.5")["segments_kw"].sum()) == (200, 300)
    assert summary.disagreements == []


def test_exactly_the_columns_that_are_not_applied_are_listed(tmp_path):
    edits = """
        mpc.bus(3, [ZONE VMIN]) = [2 0.97]; mpc.branch(2, [RATE_B ANGMIN ANGMAX]) = [3 -360 30];
        mpc.gen(3, [VG RAMP_10]) = [1.02 0.1]; mpc.gencost(3, [STARTUP 7]) = [40 5];"""
    assert changed(tmp_path, then=edits)[0].not_modelled == {
        "columns of mpc.bus (VMAX, VMIN)": ["1", "3", "8"],
        "columns of mpc.bus (ZONE)": ["3"],
        "columns of mpc.branch (RATE_B, ANGMAX)": ["L2"],
        "columns of mpc.gen (PG, VG, RAMP_10)": ["G3"],
        "columns of mpc.gencost (STARTUP, the cost at no output)": ["G3"],
    }
