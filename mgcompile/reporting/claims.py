"""What a result proves about its objective, in words that the page and the terminal share."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mgcompile.plan.results import Result

MONEY = {"investment": "investment", "cost": "investment plus operating cost"}


def microgrids(count: int) -> str:
    return f"{count:,} microgrid{'s' * (count != 1)}"


def rivals(result: Result) -> str:
    """The plans that were to choose from, such as "plan" or "plan with at least 3 microgrids"."""
    if result.objective == "validation":
        return "choice among this plan's lines"
    least = result.run.get("options", {}).get("microgrids")
    return f"plan with at least {microgrids(least)}" if least else "plan"


def had_time_limit(result: Result) -> bool:
    """Whether to advise a longer one, which helps only a run that used most of its own.

    A run also ends unproven on a signal, on a problem that is too large, or when plans fail in AC.
    """
    options = result.run.get("options", {})
    if "time_limit" not in options:
        return True
    limit = options["time_limit"]
    # A record holds an infinite limit as text.
    return isinstance(limit, int | float) and result.run.get("seconds", limit) >= limit / 2


def is_rejected(result: Result) -> bool:
    """Whether this is an outside solver's plan that `decode` found not to hold, and no search at all."""
    return result.status == "stopped" and "form" in result.run.get("options", {})


def total_cost(result: Result) -> float | None:
    if result.investment is None or result.operating_cost is None:
        return None
    return result.investment + result.operating_cost


def claim(result: Result) -> str:
    """One sentence on what is proven or bounded; empty where the status and the count say it all."""
    if result.status == "infeasible":
        return ""
    if result.objective in MONEY:
        return _money_claim(result)
    ties_by_cost = result.run.get("options", {}).get("tie_break") == "cost"
    if result.status == "optimal":
        return "No plan with that count and investment costs less to operate." * ties_by_cost
    if result.bound is None:
        return ""
    if result.objective == "spectral":
        return f"No plan has a spectral objective below {result.bound:.6g}."
    if result.objective != "count":
        return ""
    if result.bound == len(result.microgrids) and result.investment_bound is not None:
        if ties_by_cost and result.investment_bound >= (result.investment or 0) * (1 - 1e-9):
            return "Its count and investment are the best; an equal plan may cost less to operate."
        return f"That count is the most; it takes an investment of at least {result.investment_bound:,.0f}."
    # A certificate states this bound itself.
    return "" if result.certificate else f"No plan has more than {microgrids(int(result.bound))}."


def _money_claim(result: Result) -> str:
    quantity = MONEY[result.objective]
    value = result.investment if result.objective == "investment" else total_cost(result)
    own = f"Its {quantity}" + ("" if value is None else f", {value:,.0f},")
    if result.status == "optimal":
        return f"{own} is the least of any {rivals(result)}."
    if result.bound is None:
        return ""
    if value is None or not result.has_plan:
        if result.bound <= 0:
            return ""
        return f"No {rivals(result)} has an {quantity} below {result.bound:,.0f}."
    return f"Its {quantity} is {value:,.0f}; no {rivals(result)} gets below {result.bound:,.0f}."
