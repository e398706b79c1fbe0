"""A pandapower network as a feeder."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mgcompile.errors import Fault, InputError
from mgcompile.importers.feeder import Feeder
from mgcompile.importers.pandapower.network import read_buses, read_lines, read_switches, read_transformers
from mgcompile.importers.pandapower.power_flow import power_flow
from mgcompile.importers.pandapower.series import Series
from mgcompile.importers.pandapower.shunts import read_loads, read_sources, read_storage
from mgcompile.importers.pandapower.tables import Tables, quiet
from mgcompile.importers.pandapower.unapplied import list_unapplied
from mgcompile.importers.time_steps import telling_steps


def read_pandapower(net: Mapping[str, Any], file: str | None, step_hours: float | None) -> Feeder:
    """`step_hours` is the step of any time series that has no times."""
    tables = Tables(net, file)
    if "bus" not in tables.unread:
        raise InputError(Fault("the network has no buses", file))
    for read in read_buses, read_switches, read_lines, read_transformers:
        read(tables)
    series = Series(tables, net.get("profiles"), step_hours)
    with quiet():
        read_loads(tables, series)
        read_sources(tables, series)
    read_storage(tables, series)
    series.list_unused()
    list_unapplied(tables, net)
    feeder = tables.feeder
    steps = telling_steps(feeder.shapes, series.followed)
    feeder.source_flow = power_flow(net, tables.bus_names, steps, series.frames)
    return feeder
