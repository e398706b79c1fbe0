"""The IEEE and MATPOWER feeders, against readings by OpenDSS and pandapower.

MGCOMPILE_FEEDERS names a folder that holds them, with their readings in `reference.json`.
"""

import json
import os
from pathlib import Path

import pytest

from mgcompile.commands.check import check
from mgcompile.verification.ac import check_ac
from support.feeders import ac_voltages, imported

FOLDER = Path(os.environ.get("MGCOMPILE_FEEDERS", ""))
if "MGCOMPILE_FEEDERS" not in os.environ or not (FOLDER / "reference.json").exists():
    pytest.skip("MGCOMPILE_FEEDERS does not name a folder of public feeders", allow_module_level=True)
pytest.importorskip("opendssdirect")
pytest.importorskip("pandapower")

READINGS = json.loads((FOLDER / "reference.json").read_text())["networks"]


@pytest.mark.parametrize("name", READINGS)
def test_matches_the_readings(name, tmp_path):
    reading = READINGS[name]
    summary, case = imported(FOLDER / reading["file"], tmp_path)
    assert summary.disagreements == []
    checked = check(summary.case)
    assert (checked.total_kw, checked.total_kvar) == pytest.approx(
        (reading["total_kw"], reading["total_kvar"]), abs=1e-3
    )
    assert (checked.buses, checked.ties, case.base_kv) == (
        reading["buses"],
        reading["branches_open"],
        reading["base_kv"],
    )
    assert checked.lines - checked.ties == reading["buses"] - 1 + reading["loops"]
    if summary.source_format == "opendss":
        assert (case.v_min, summary.regulators > 0, summary.capacitor_kvar > 0) == (0.95, True, True)
    else:
        voltages = ac_voltages(case)
        assert voltages[str(reading["vmin_bus"])] == pytest.approx(reading["vmin_pu"], abs=1e-5)
        normal = check_ac(case, case.lines.status == 0)["islands"][0]["states"][0]
        assert normal["v_min"] == pytest.approx(reading["vmin_pu"], abs=1e-5)
        assert normal["loss_kw"] == pytest.approx(reading["loss_kw"], abs=0.01)
