"""The columns of a MATPOWER file that hold a value which the case does not take."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence

from mgcompile.importers.feeder import Feeder
from mgcompile.importers.matpower.matlab import INDICES

# By matrix and by number from 1. The bus types come first, so the columns of the same numbers replace them.
NAMES = {
    matrix: {number: name for name, number in INDICES[function].items()}
    for matrix, function in (("bus", "idx_bus"), ("gen", "idx_gen"), ("branch", "idx_brch"))
}
# What is always read, or else listed under a heading of its own.
APPLIED = {
    "BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BASE_KV",
    "GEN_BUS", "GEN_STATUS",
    "F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "TAP", "SHIFT", "BR_STATUS",
}  # fmt: skip
# The values besides 0 that say nothing.
DEFAULTS = {"BUS_AREA": 1, "ZONE": 1, "VM": 1, "VG": 1, "ANGMIN": -360, "ANGMAX": 360}


class Unapplied:
    """Collects, by matrix and column, the elements whose value there is neither applied nor a default."""

    def __init__(self) -> None:
        self._found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))

    def add(self, matrix: str, column: str, name: str) -> None:
        self._found[matrix][column].append(name)

    def add_row(self, matrix: str, name: str, values: Sequence[float], applied: Collection[str] = ()) -> None:
        """`applied` are the further columns that were taken for this element."""
        for number, value in enumerate(values, 1):
            column = NAMES[matrix].get(number, f"column {number}")
            if column not in APPLIED and column not in applied and value not in (0, DEFAULTS.get(column)):
                self.add(matrix, column, name)

    def tell(self, feeder: Feeder) -> None:
        for matrix, columns in self._found.items():
            feeder.omit_properties(f"columns of mpc.{matrix}", columns)
