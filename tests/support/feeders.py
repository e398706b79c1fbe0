"""Feeders to import, and an AC power flow of what comes out."""

import numpy as np

from mgcompile.case.reader import load_case
from mgcompile.importers.importing import import_feeder
from support.paths import ROOT

FEEDERS = ROOT / "tests" / "importers" / "feeders"


def imported(source, folder, **options):
    """The import's summary, and the case as read back from its files."""
    summary = import_feeder(source, folder / "case", force=True, **options)
    return summary, load_case(summary.case)


def row(table, name):
    """One element's values, by column."""
    index = table.names.index(name)
    return {column: values[index] for column, values in vars(table).items()}


def as_pandapower(case, closed):
    """The case's network and loads, with no units. A line with no impedance becomes a bus-bus switch."""
    import pandapower

    net, lines = pandapower.create_empty_network(), case.lines
    buses = pandapower.create_buses(net, len(case.buses), case.base_kv)
    pandapower.create_loads(net, buses, case.buses.p_kw / 1000, case.buses.q_kvar / 1000)
    wire = closed & (np.hypot(lines.r_ohm, lines.x_ohm) > 0)
    ends, ohms = (lines.from_bus[wire], lines.to_bus[wire]), (lines.r_ohm[wire], lines.x_ohm[wire])
    pandapower.create_lines_from_parameters(net, *ends, 1.0, *ohms, 0.0, 1.0, index=np.flatnonzero(wire))
    for line in np.flatnonzero(closed & ~wire):
        pandapower.create_switch(net, lines.from_bus[line], lines.to_bus[line], "b")
    return net


def ac_voltages(case):
    """By bus name, from pandapower: the normal state, with the grid at 1 per unit and der units idle."""
    import pandapower

    net = as_pandapower(case, case.lines.status == 0)
    for bus in case.units.bus[~case.units.is_der]:
        pandapower.create_ext_grid(net, bus)
    pandapower.runpp(net, numba=False, init="flat", tolerance_mva=1e-7)
    return dict(zip(case.buses.names, net.res_bus.vm_pu, strict=True))
