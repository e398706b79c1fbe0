"""`mgcompile verify`: a plan under the full distribution of outages and load errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from mgcompile.cli.console import Console, table
from mgcompile.cli.options import case_argument, plan_option, reporting, set_option
from mgcompile.errors import Stopped

if TYPE_CHECKING:
    from mgcompile.plan.results import BusCheck, Verification

MOST_ROWS = 30
TIGHTEST_ROWS = 5


@click.command("verify")
@case_argument
@plan_option
@set_option
@click.option("--ac", is_flag=True, help="Also look for dispatches that hold in an AC power flow.")
@click.option("--seed", type=int, default=0, help="The seed of the sampled states.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Report what is known by then.")
@click.option("--workers", type=int, metavar="N", help="Spread the states over N local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Spread the states over a Dask cluster.")
@reporting
def command(
    console: Console,
    case: str,
    plan: str,
    overrides: tuple[str, ...],
    ac: bool,
    seed: int,
    time_limit: float | None,
    workers: int | None,
    scheduler: str | None,
) -> int:
    """Check a plan against all outages and load errors.

    Gives each bus's LOEP with a 95% interval. Exits with 1 if a limit is broken, and with 3 if the AC check
    is unfinished or undecided.
    """
    from mgcompile.case.reader import load_case
    from mgcompile.commands.verify import verify
    from mgcompile.runtime.stopping import Stop

    clock = Stop(time_limit)
    loaded = load_case(case, overrides)
    if time_limit is not None and time_limit > 0:
        time_limit = clock.remaining  # reading a large case counts too
    verification = verify(
        loaded,
        plan,
        ac=ac,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        time_limit=time_limit,
        progress=console.progress,
    )
    console.result(verification.to_dict(), lambda: _describe_fully(verification))
    in_ac = True if verification.ac is None else verification.ac["ok"]
    if verification.verdict == "fails" or in_ac is False:
        return 1
    return 0 if in_ac else Stopped.exit_code


def describe_verification(verification: Verification) -> str:
    """The verdict, and each bus that does not hold with the outages that cost it most."""
    checks = [check for check in verification.buses.values() if check.protected]
    failing, undecided = (
        sum(check.verdict == verdict for check in checks) for verdict in ("fails", "undecided")
    )
    among, held = f"of {len(checks)} loaded buses", "every bus keeps its limit"
    if not checks:
        held = "no bus has a limit below 1, so nothing is asked of it"
    elif len(checks) < len(verification.buses):
        among, held = f"of {len(checks)} protected buses", "every protected bus keeps its limit"
    verdict = {
        "holds": f"holds: {held}",
        "fails": f"FAILS: no dispatch keeps all limits, and {failing} {among} break theirs",
        "undecided": f"is UNDECIDED: at {undecided} {among} the limit lies within the interval",
    }[verification.verdict]
    parts = [f"Under the full distribution the plan {verdict}."]
    doubtful = [(name, check) for name, check in _tightest_first(verification) if check.verdict != "holds"]
    if doubtful:
        parts.append(_bus_table(doubtful[:MOST_ROWS]))
    if len(doubtful) > MOST_ROWS:
        parts.append(f"... and {len(doubtful) - MOST_ROWS} more; --json lists every bus.")
    parts += [f"The plan is not legal: {rule}." for rule in verification.broken_rules]
    return "\n".join([*parts, *verification.notes])


def _describe_fully(verification: Verification) -> str:
    parts = [describe_verification(verification)]
    holding = [(name, check) for name, check in _tightest_first(verification) if check.verdict == "holds"]
    if holding:
        parts.append("The buses that hold with the least margin:\n" + _bus_table(holding[:TIGHTEST_ROWS]))
    unprotected = {name: check for name, check in verification.buses.items() if not check.protected}
    if unprotected:
        parts.append(_describe_unprotected(list(unprotected.values())))
    tail = verification.tail_probability
    parts.append(
        f"{verification.enumerated:,} states enumerated and {verification.sampled:,} drawn "
        f"(seed {verification.seed})"
        + (f"; the outages left to sampling weigh at most {tail:.2g}." if tail else ".")
    )
    if verification.ac is not None:
        from mgcompile.cli.ac_summary import describe_ac

        parts.append(describe_ac(verification.ac, unprotected))
    if verification.verdict == "fails":
        parts.append("To find a plan that holds, run: mgcompile solve CASE --certify")
    elif verification.ac is not None and verification.ac["ok"] is False:
        parts.append("To find a plan that holds in AC, run: mgcompile solve CASE --certify --ac")
    return "\n\n".join(parts)


def _describe_unprotected(checks: list[BusCheck]) -> str:
    def span(values: list[float]) -> str:
        return " to ".join(dict.fromkeys(f"{pick(values):.3g}" for pick in (min, max)))

    loep = span([check.loep for check in checks])
    ends = span([end for check in checks for end in (check.low, check.high)])
    who = (
        "1 bus has a limit of 1, and gets"
        if len(checks) == 1
        else f"{len(checks):,} buses have a limit of 1, and get"
    )
    within = "" if ends == loep else f" (95% intervals within {ends})"
    return f"{who} what protected buses do not need: LOEP {loep}{within}."


def _tightest_first(verification: Verification) -> list[tuple[str, BusCheck]]:
    """The protected buses only."""
    protected = [(name, check) for name, check in verification.buses.items() if check.protected]
    return sorted(protected, key=lambda item: -item[1].loep / item[1].limit)


def _bus_table(checks: list[tuple[str, BusCheck]]) -> str:
    headers = ["bus", "limit", "LOEP", "95% interval", "verdict", "costliest outages"]
    rows = [
        [
            name,
            f"{check.limit:.3g}",
            f"{check.loep:.3g}",
            f"{check.low:.3g} to {check.high:.3g}",
            check.verdict,
            ", ".join(f"{' + '.join(cause.out) or 'none out'} ({cause.loep:.2g})" for cause in check.causes),
        ]
        for name, check in checks
    ]
    columns = len(headers) - (not any(check.causes for _, check in checks))
    return table(headers[:columns], [row[:columns] for row in rows], "lrr")
