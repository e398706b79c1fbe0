"""A pandapower network as a feeder."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mgcompile.errors import Fault, InputError
from mgcompile.importers.feeder import Feeder
from mgcompile.importers.pandapower.network import read_buses, read_lines, read_switches, read_transformers
from mgcompile.importers.pandapower.power_flow import power_flow
from mgcompile.importers.pandapower.shunts import read_loads, read_sources, read_storage
from mgcompile.importers.pandapower.tables import Tables

READERS = read_buses, read_switches, read_lines, read_transformers, read_loads, read_sources, read_storage


def read_pandapower(net: Mapping[str, Any], file: str | None) -> Feeder:
    tables = Tables(net, file)
    if "bus" not in tables.unread:
        raise InputError(Fault("the network has no buses", file))
    for read in READERS:
        read(tables)
    feeder = tables.feeder
    for table, rows in tables.unread.items():
        feeder.omit(f"the table {table}", *(row.name for row in rows))
    feeder.source_flow = power_flow(net, tables.bus_names)
    return feeder
