"""The lower level (9)-(24): the dispatch in every state, as a list of constraint families."""

from __future__ import annotations

from collections.abc import Callable

from mgcompile.case.model import Case
from mgcompile.model import families, unit_families
from mgcompile.model.conditions import Conditions, conditions
from mgcompile.model.matrices import LowerLevel
from mgcompile.model.stencil import Stencil
from mgcompile.model.tiling import tile
from mgcompile.model.variables import Variables, declare_variables
from mgcompile.runtime.stopping import Stop
from mgcompile.states.model import States

Family = Callable[[Stencil, Case, Conditions, Variables], None]

FAMILIES: tuple[Family, ...] = (
    families.real_power_balance,  # (10), (17)
    families.reactive_power_balance,  # (11), (18)
    families.minimum_output,  # (12)
    families.voltage_drop,  # (16), (19), (20)
    families.angle_drop,  # (16), (19), (20)
    families.line_limits,  # (21), (22)
    families.energy_not_supplied,  # (14), (45)
    families.voltage_control,
    unit_families.candidate_units,
    unit_families.following_units,
    unit_families.stores,
)


def state_lower(case: Case, given: Conditions) -> tuple[Stencil, Variables]:
    """The one statement of the lower level, for the compiled model and for every island's LP."""
    model = Stencil(len(given.load))
    variables = declare_variables(model, case, given)  # (9), (12), (13), (15), (23), (24)
    for family in FAMILIES:
        family(model, case, given, variables)
    return model, variables


def compile_lower(case: Case, states: States, stop: Stop | None = None) -> LowerLevel:
    """The columns of A and C are the lines, then the candidate units. `d'alpha` is the operating cost."""
    stop, given = stop or Stop(), conditions(case, states)
    stencil = state_lower(case, given)[0]
    stop.check()
    return tile(stencil, given.weights, binaries=len(case.lines) + len(case.units.candidates))
