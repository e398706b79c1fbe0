"""The searches that look at the operating cost: an exact one, and a short one that only improves a plan."""

from mgcompile.search.cost.exact import least_cost_plan
from mgcompile.search.cost.polishing import polish

__all__ = ["least_cost_plan", "polish"]
