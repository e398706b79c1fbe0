"""A case with its investment choices set aside, for code that reasons about lines and loads alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mgcompile.case.model import Case, Costs, Rules


def without_choices(case: Case) -> Case:
    """Every candidate unit exists, only lines have a price, and no planning rule applies."""
    if "investment" not in case.features:
        return case
    units, none = case.units, np.zeros(len(case.units))
    return replace(
        case,
        buses=replace(case.buses, group=np.full(len(case.buses), "", dtype=object)),
        lines=replace(case.lines, pcc_cost=np.full(len(case.lines), np.nan)),
        units=replace(units, is_candidate=none > 0, cost=none, site=np.full(len(units), "", dtype=object)),
        costs=Costs(),
        rules=Rules(),
    )
