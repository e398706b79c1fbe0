"""What the constraint families add to the model that the solver-free shortcuts were written for.

The shortcuts are the merit order and power flow of `heuristics.py`, the deficits of `shortages.py`, the
copper plates of `row_generation.py` and the merging of states in `islands.py`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.case.model import Case
from mgcompile.model import families, lower, unit_families
from mgcompile.model.conditions import conditions, intact_state
from mgcompile.model.stencil import Stencil
from mgcompile.model.variables import declare_variables

KNOWN = (
    families.real_power_balance,
    families.reactive_power_balance,
    families.minimum_output,
    families.voltage_drop,
    families.angle_drop,
    families.line_limits,
    families.energy_not_supplied,
    families.voltage_control,
    unit_families.candidate_units,
    unit_families.following_units,
    unit_families.stores,
)


@dataclass(frozen=True)
class Extensions:
    """False if the other families add nothing to this island."""

    restrict: bool = False  # a dispatch of the known model may be invalid, or not the cheapest
    link_states: bool = False  # states can be neither merged nor solved apart
    changed_rows: frozenset[str] = frozenset()  # known rows that have further terms or constants

    def __bool__(self) -> bool:
        return self.restrict or bool(self.changed_rows)


def extensions_of(island: Case) -> Extensions:
    """Found by stating the families, so that a new one need declare nothing."""
    unknown = [family for family in lower.FAMILIES if family not in KNOWN]
    if not unknown:
        return Extensions()
    model, given = Stencil(1), conditions(island, intact_state(island))
    var = declare_variables(model, island, given)
    for known in KNOWN:
        known(model, island, given, var)
    old_columns = [columns.block for columns in model.columns]
    old_rows = {name: (len(rows.terms), rows.rhs) for name, rows in model.rows.items()}
    for family in unknown:
        family(model, island, given, var)

    restrict, link_states, changed = False, False, set()
    for columns in model.columns[len(old_columns) :]:
        may_idle = np.all(np.less_equal(columns.lower, 0) & np.greater_equal(columns.upper, 0))
        restrict |= bool(columns.block.size and (np.any(columns.cost) or not may_idle))
    for name, rows in model.rows.items():
        count, rhs = old_rows.get(name, (0, None))
        terms = [term for term in rows.terms[count:] if len(term.indices(rows.block.shape[-1])[0])]
        link_states |= any(rows.spans_states or term.state is not None for term in terms)
        if rhs is None:
            restrict |= rows.block.size > 0
        elif terms or rows.rhs is not rhs:
            changed.add(name)
            restrict |= rows.rhs is not rhs or any(
                not term.variable.axes or term.variable in old_columns for term in terms
            )
    return Extensions(restrict or link_states or "balance_p" in changed, link_states, frozenset(changed))
