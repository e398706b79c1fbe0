"""Random cases, small enough for brute force and full of the things that break solvers."""

import numpy as np
from hypothesis import strategies

from mgcompile.case.model import Buses, Case, Horizon, Lines, Period, Scenarios, StateTable, Status, Units
from support.random_features import with_investment, with_storage, with_voltage_control


def random_case(
    seed,
    *,
    buses=None,
    extra_lines=None,
    ders=None,
    model=None,
    p_min=None,
    horizon=None,
    tight_voltage=False,
    tight_ratings=False,
    method="table",
    voltage=False,
    storage=False,
    islanding=None,
    investment=False,
):
    """A valid case: a tree of lines, a few more that close loops, and one to four units.

    A knob left as None is drawn too. `p_min` and `horizon` say whether the case has them.
    `voltage`, `storage` and `investment` add the features of format 2 to the same seed's case;
    `islanding` counts only with `storage`.
    """
    rng = np.random.default_rng(seed)

    def drawn(knob, choices):
        choice = choices[rng.integers(len(choices))]
        return choice if knob is None else knob

    size = drawn(buses, [4, 5, 5, 6, 6, 7])
    bus_table = _buses(rng, size)
    lines = _lines(rng, size, drawn(extra_lines, [1, 2, 3, 3]), bus_table.p_kw.sum(), tight_ratings)
    units = _units(rng, bus_table, drawn(ders, [2, 3, 3]), drawn(p_min, [True, False, False, False]))
    band = rng.choice([0.005, 0.008, 0.015]) if tight_voltage else 0.05
    case = Case(
        name=f"random{seed}",
        base_kv=4.16,
        budget=float(rng.choice([0, 16_000, 30_000, 30_000, 60_000, 60_000])),
        buses=bus_table,
        lines=lines,
        units=units,
        periods=(Period(2760.0, 1.0), Period(6000.0, 0.6)),
        v_min=float(1 - band),
        v_max=float(1 + band),
        model=drawn(model, ["standard", "standard", "paper"]),
        scenarios=Scenarios(method=method, min_probability=1e-3, samples=60, keep=5),
        horizon=Horizon(2, 0.04, 0.08) if drawn(horizon, [True, *[False] * 5]) else Horizon(),
        table=_states(rng, size, lines, units) if method == "table" else None,
    )
    if voltage:
        case = with_voltage_control(case, np.random.default_rng([seed, 1]))
    if storage:
        case = with_storage(case, np.random.default_rng([seed, 2]), islanding)
    return with_investment(case, np.random.default_rng([seed, 3])) if investment else case


def cases(**knobs):
    """A Hypothesis strategy over `random_case`; knobs that are given stay fixed."""
    rarely = strategies.sampled_from([False, False, True])
    varied = {"tight_voltage": rarely, "tight_ratings": rarely}
    fixed = {name: strategies.just(value) for name, value in knobs.items()}
    return strategies.builds(random_case, strategies.integers(0, 10**6), **(varied | fixed))


def format2_cases(**knobs):
    """Like `cases`, with any combination of the features of format 2."""
    rarely, either = strategies.sampled_from([False, False, True]), strategies.booleans()
    varied = dict.fromkeys(("voltage", "storage", "investment", "tight_voltage"), either)
    fixed = {name: strategies.just(value) for name, value in knobs.items()}
    return strategies.builds(
        random_case, strategies.integers(0, 10**6), **({"tight_ratings": rarely} | varied | fixed)
    )


def _buses(rng, size):
    p_kw = rng.choice([0.0, 40, 80, 150, 300], size, p=[0.25, 0.15, 0.25, 0.2, 0.15])
    p_kw[rng.integers(size)] = 120
    q_kvar = p_kw * rng.choice([0.0, 0.3, 0.6, -0.2], size, p=[0.1, 0.4, 0.4, 0.1])
    q_kvar[(p_kw == 0) & (rng.random(size) < 0.3)] = -60
    loep_max = np.where(p_kw > 0, rng.choice([0.01, 0.03, 0.06, 0.15, 0.3], size), 1.0)
    # Shedding that is cheaper than generating makes the LOEP rows bind.
    voll = np.where(rng.random(size) < 0.15, 0.11, 1 / loep_max) * (p_kw > 0)
    unknown = np.full(size, np.nan)
    return Buses(tuple(f"b{bus}" for bus in range(size)), p_kw, q_kvar, loep_max, voll, unknown, unknown)


def _lines(rng, size, extra, total_kw, tight):
    order = rng.permutation(size)
    ends = [(order[rng.integers(max(0, bus - 3), bus)], order[bus]) for bus in range(1, size)]
    for _ in range(extra if size > 1 else 0):
        parallel = rng.random() < 0.25
        ends.append(ends[rng.integers(len(ends))] if parallel else rng.choice(size, 2, replace=False))
    count = len(ends)
    from_bus, to_bus = rng.permuted(np.array(ends, dtype=int).reshape(count, 2), axis=1).T
    in_tree = np.arange(count) < size - 1
    kinds = [Status.CLOSED, Status.OPEN, Status.CANDIDATE]
    status = np.where(
        in_tree,
        rng.choice(kinds, count, p=[0.78, 0.04, 0.18]),
        rng.choice(kinds, count, p=[0.12, 0.13, 0.75]),
    )
    # A tree line that could never close might leave a bus that no unit can reach.
    switchable = (rng.random(count) > 0.12) | (in_tree & (status != Status.CLOSED))
    r_ohm = rng.choice([0.0, 0.3, 1, 2, 3.5], count, p=[0.15, 0.3, 0.3, 0.15, 0.1])
    shares = [0.15, 0.25, 0.4, 0.6] if tight else [0.6, 1, 2]
    return Lines(
        names=tuple(f"L{line + 1}" for line in range(count)),
        from_bus=from_bus,
        to_bus=to_bus,
        status=status,
        r_ohm=r_ohm,
        x_ohm=r_ohm * rng.choice([0.0, 0.5, 1, 2], count, p=[0.1, 0.3, 0.3, 0.3]),
        rating_kva=np.ceil(total_kw * rng.choice(shares, count)),
        length_m=np.full(count, np.nan),
        cost=np.where(status == Status.CANDIDATE, rng.choice([3000.0, 8000, 8000, 13_000, 21_000], count), 0),
        switchable=switchable,
        failures_per_year=rng.choice([0.0, 1, 3, 6], count),
        repair_hours=np.full(count, 12.0),
    )


def _units(rng, buses, ders, p_min):
    count = ders + int(ders == 0 or rng.random() < 0.7)
    is_der = np.arange(count) < ders
    bus = np.resize(rng.permutation(len(buses)), count)
    if rng.random() < 0.25:
        bus[rng.integers(count)] = rng.choice(bus)
    shares = np.where(is_der, rng.choice([0.3, 0.5, 0.7, 1.1], count), 1.2)
    p_max = 10 * np.ceil(buses.p_kw.sum() * shares / 10)
    second = rng.choice([0.0, 0.5], count)
    price = rng.choice([0.07, 0.08, 0.12], count)
    return Units(
        names=tuple(f"G{unit + 1}" if is_der[unit] else "feeder" for unit in range(count)),
        bus=bus,
        is_der=is_der,
        segments_kw=np.c_[1 - second, second][:, : 1 + second.any()] * p_max[:, None],
        prices=np.c_[price, (price + 0.05) * (second > 0)][:, : 1 + second.any()],
        p_min_kw=p_min * rng.choice([0.0, 10, 25], count) * is_der,
        q_min_kvar=-p_max * rng.choice([0.0, 0.5], count, p=[0.2, 0.8]),
        q_max_kvar=p_max * rng.choice([0.3, 0.6], count),
        failures_per_year=rng.choice([2.0, 7, 10], count),
        repair_hours=np.full(count, 12.0),
    )


def _states(rng, size, lines, units):
    outages = int(rng.integers(2, 5))
    hours = rng.choice([30.0, 110, 210, 370], outages)
    out = np.zeros((2 + outages, len(lines) + len(units)), dtype=bool)
    for row in out[2:]:
        row[rng.integers(len(row), size=rng.choice([1, 2, 3]))] = True
    load = np.r_[1, 0.6, rng.choice([0.6, 0.8, 1], outages)]
    by_bus = rng.choice([0.8, 1, 1.1], (len(load), size)) if rng.random() < 0.3 else np.ones(size)
    return StateTable(
        names=tuple(f"s{state + 1}" for state in range(len(load))),
        hours=np.r_[2000, 6760 - hours.sum(), hours],
        factors=load[:, None] * by_bus,
        out=out,
    )
