"""What a network holds that no reader took: its other keys, tables and columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sized
from typing import Any

from mgcompile.importers.pandapower.tables import Row, Tables

# They say nothing of the network, or are worked into its tables.
BOOKKEEPING = {
    "name",
    "version",
    "format_version",
    "converged",
    "OPF_converged",
    "std_types",
    "f_hz",
    "sn_mva",
}
ALWAYS_APPLIED = {"name", "std_type", "in_service", "et", "element", "bus", "closed", "power_type"}
# What pandapower puts in a column when it is told nothing, where that is neither blank nor 0.
DEFAULTS: dict[str, tuple[Any, ...]] = {
    "scaling": (1,),
    "vm_pu": (1,),
    "max_vm_pu": (2,),
    "max_loading_percent": (0, 100),
    "max_p_mw": (),
    "slack_weight": (0, 1),
    "current_source": (True,),
    "generator_type": ("current_source",),
    "type": ("b", "wye"),
}


def list_unapplied(tables: Tables, net: Mapping[str, Any]) -> None:
    feeder = tables.feeder
    for table, rows in tables.unread.items():
        feeder.omit(f"the table {table}", *(row.name for row in rows))
        for row in rows:
            row.leave_out()
    for key, value in net.items():
        is_series = key == "profiles" and isinstance(value, Mapping)  # whose frames are listed by column
        others = [k for k, v in value.items() if not hasattr(v, "columns")] if is_series else value
        is_read = key in tables.rows or key in BOOKKEEPING or key.startswith(("res_", "_"))
        if not is_read and (len(others) if isinstance(others, Sized) else others is not None):
            feeder.omit("other entries of the net", f"net.{key}")
    for table, rows in tables.rows.items():
        found: dict[str, list[str]] = defaultdict(list)
        for row in rows if table != "controller" else ():
            for column in row.values:
                if column not in row.read and column not in ALWAYS_APPLIED and not _is_default(row, column):
                    found[str(column)].append(row.name)
        feeder.omit_properties(f"columns of net.{table}", found)


def _is_default(row: Row, column: str) -> bool:
    value = row.values[column]
    if isinstance(value, Sized) and not isinstance(value, str):
        return not len(value)
    if str(value) in ("", "None", "nan", "<NA>", "NaT"):
        return True
    if column == "controllable" and row.table != "load":  # a plan dispatches every unit
        return True
    return value in DEFAULTS.get(column, (0,))
