"""`mgcompile evaluate`: a plan's least-cost dispatch on the case's states."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from mgcompile.cli.console import Console
from mgcompile.cli.options import case_argument, plan_option, reporting, set_option
from mgcompile.cli.screen import HEIGHT, abridged, amount, height
from mgcompile.cli.summary import describe_loep

if TYPE_CHECKING:
    from mgcompile.case.model import Case
    from mgcompile.plan.results import Evaluation


@click.command("evaluate")
@case_argument
@plan_option
@set_option
@reporting
def command(console: Console, case: str, plan: str, overrides: tuple[str, ...]) -> int:
    """Dispatch a plan on the case's states.

    Gives its operating cost and each bus's LOEP. Exits with 1 if a limit is broken.
    """
    from mgcompile.case.reader import load_case
    from mgcompile.commands.evaluate import evaluate

    loaded = load_case(case, overrides)
    evaluation = evaluate(loaded, plan)
    console.result(evaluation.to_dict(), lambda: _describe(loaded, evaluation))
    return int(not evaluation.feasible)


def _describe(case: Case, evaluation: Evaluation) -> str:
    if evaluation.feasible:
        verdict = (
            f"Feasible on the case's states: operating cost {amount(evaluation.operating_cost)}, "
            f"{amount(evaluation.unserved_kwh)} kWh unserved{' in the events' * bool(case.islanding)}. "
            "`mgcompile verify` checks all other states."
        )
    else:
        verdict = (
            "Infeasible: no dispatch keeps every limit. Failing islands show the one with the most margin."
        )
    illegal = [f"The plan is not legal: {rule}." for rule in evaluation.broken_rules]
    words = abridged([verdict, *illegal, *evaluation.notes], HEIGHT // 2)
    # The caption, the header, the pointer and a blank line are the other four.
    buses = describe_loep(case, evaluation.loep, None, HEIGHT - 4 - height(words))
    pointer = "--json lists every bus, and `mgcompile report` draws them."
    return "\n".join([*([buses, pointer, ""] if buses else []), *words])
