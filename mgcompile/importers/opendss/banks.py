"""Elements between two buses that work as one, as a bank's units do: they do not back each other up."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from mgcompile.case.model import Status
from mgcompile.importers.feeder import UNKNOWN, Branch, Feeder, in_parallel
from mgcompile.importers.opendss.elements import Element
from mgcompile.importers.opendss.no_load import LIVE_KV, NoLoadVoltages, balanced_impedance


class Member(NamedTuple):
    branch: Branch
    element: Element


def join_banks(
    feeder: Feeder, members: list[Member], elements: list[Element], voltages: NoLoadVoltages
) -> list[Branch]:
    banks: list[list[Member]] = []
    between: dict[tuple[frozenset[str], Status], list[list[Member]]] = defaultdict(list)
    for member in members:
        beside = between[frozenset((member.branch.from_bus, member.branch.to_bus)), member.branch.status]
        for bank in beside:
            if not any(_in_parallel(member.element, other.element, voltages) for other in bank):
                bank.append(member)
                break
        else:
            banks.append([member])
            beside.append(banks[-1])
    users = Counter(node for e in elements if e.nodes is not None for node in set(e.nodes.flat))
    for first, element in (bank[0] for bank in banks if len(bank) == 1):
        if _has_series_winding(element) and (found := _windings([Member(first, element)], users, voltages)):
            first.impedance = found[0]
    for bank in (bank for bank in banks if len(bank) > 1):
        bank.sort(key=lambda member: not member.element.is_transformer)
        first, branches = bank[0].branch, [member.branch for member in bank]
        like = [member.branch for member in bank if member.element.is_transformer] or branches
        impedance, duty = _windings(bank, users, voltages) or (in_parallel(b.impedance for b in like), 1.0)
        first.impedance, first.rating_kva = impedance, sum(branch.rating_kva for branch in like) / duty
        first.tap_range = sum(branch.tap_range for branch in like) / len(like)
        rates = [branch.failures_per_year for branch in branches if branch.failures_per_year >= 0]
        first.failures_per_year = sum(rates) if rates else UNKNOWN
        first.switchable = all(branch.switchable for branch in branches)
        first.name = "+".join([first.name, *(branch.name.split(".", 1)[-1] for branch in branches[1:])])
        feeder.assume("Elements on different phases between two buses are one line, their names joined by +.")
    return [bank[0].branch for bank in banks]


def _has_series_winding(element: Element) -> bool:
    """Unlike windings at one bus add their voltages, as a booster's do."""
    windings = zip(element.buses, element.numbers("kvs"), strict=True) if element.is_transformer else ()
    return len(set(windings)) > len(set(element.buses))


def _in_parallel(one: Element, other: Element, voltages: NoLoadVoltages) -> bool:
    """Whether either could carry a phase in the other's place."""
    if other.is_transformer and not one.is_transformer:
        one, other = other, one
    mine, theirs = (
        {node for node in element.nodes.flat if abs(voltages.at(node)) > LIVE_KV}
        or {*element.nodes.flat} - {0}
        for element in (one, other)
    )
    if one.is_transformer and not other.is_transformer:
        return mine <= theirs  # a bypass, and not a jumper or a booster's strap
    if one.is_transformer and one.phases == other.phases == 1:
        return mine == theirs
    return bool(mine & theirs)


def _windings(
    bank: list[Member], users: Counter[int], voltages: NoLoadVoltages
) -> tuple[complex, float] | None:
    """The impedance that a balanced load meets, and the kVA in the windings for each kVA of that load.

    Reducing the bank's admittance matrix covers every wiring: wye, delta, open delta, booster.
    """
    (first, transformer), parts = bank[0], [member.element for member in bank]
    if transformer.kind != "transformer" or first.to_bus not in transformer.buses:
        return None
    far = {
        node
        for e in parts
        for bus, at in zip(e.buses, e.nodes, strict=True)
        if bus == first.to_bus
        for node in at
    }
    inside = Counter(node for part in parts for node in set(part.nodes.flat))
    loaded = np.array(sorted({0, *([node for node in far if users[node] > inside[node]] or far)}))
    kv = dict(zip(loaded.tolist(), voltages.phases(loaded).tolist(), strict=True))
    free = sorted(node for node in far if abs(voltages.at(node)) > LIVE_KV)
    pattern = np.array([kv.get(node, 0) for node in free], dtype=complex)
    if not pattern.any():
        return None
    picks = [np.equal.outer(part.nodes.ravel(), free).astype(float) for part in parts]
    ohms = np.linalg.pinv(
        sum(pick.T @ part.admittance @ pick for pick, part in zip(picks, parts, strict=True))
    )
    square = sum(abs(value) ** 2 for value in kv.values())  # with a phase that is earthed
    impedance = balanced_impedance(ohms, pattern) * (np.vdot(pattern, pattern).real / square) ** 2
    if abs(impedance) > 100 * sum(abs(member.branch.impedance) for member in bank):
        return None  # the load has no way back through these windings
    duty = 0.0
    for pick, part in zip(picks, parts, strict=True):
        if part.is_transformer:
            amps = (part.admittance @ pick @ ohms @ pattern)[: part.nodes.shape[1]]
            duty += abs(np.vdot(amps, voltages.at(part.nodes[0]))) / square
    return impedance, float(f"{duty:.3g}") or 1.0
