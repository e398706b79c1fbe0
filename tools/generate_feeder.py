"""Generate a realistic radial feeder of any size, the same for the same seed.

    python tools/generate_feeder.py 1000 20 -o feeder1000

Trunks and laterals follow a street grid. The grid unit alone can serve the peak within the voltage and
line limits, and every LOEP limit is above what the feeder as built loses, so a plan always exists.
About half the `der` units stand at a customer who needs more than that one unit can give.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

import click
import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from mgcompile.arrays import Bools, Floats, Ints
from mgcompile.case.model import HOURS_PER_YEAR, Buses, Case, Lines, Period, Status, Units
from mgcompile.case.writer import save_case
from mgcompile.errors import InputError, MgcompileError

SPAN_M = 80.0
HEADINGS = ((1, 0), (0, 1), (-1, 0), (0, -1))
TRUNK_SHARE = 0.25
EMPTY_SHARE = 0.3
VOLTAGES_KV = (4.16, 12.47, 24.9, 34.5)
# Typical overhead conductors: amperes, then resistance and reactance in ohms a kilometre.
CONDUCTORS = np.array(
    [(140, 1.58, 0.5), (230, 0.7, 0.46), (340, 0.37, 0.43), (530, 0.19, 0.39), (730, 0.12, 0.37)]
)
MOST_DROP = 0.04
LINE_FAILURES_PER_KM, LINE_REPAIR_HOURS = 0.1, 5.0
GRID_FAILURES, GRID_REPAIR_HOURS = 1.0, 4.0
DER_REPAIR_HOURS = 12.0
COST_PER_M = 100.0
LIMITS, LIMIT_SHARES = (0.005, 0.03, 0.06, 0.15), (0.02, 0.28, 0.4, 0.3)
PERIODS = (Period(876.0, 1.0), Period(2190.0, 0.85), Period(5256.0, 0.65), Period(438.0, 0.45))


@dataclass(frozen=True)
class Tree:
    """Bus 0 is the substation; every other bus comes after its parent."""

    parent: Ints
    place: Floats  # bus by (x, y), in metres
    on_trunk: Bools

    @property
    def span_m(self) -> Floats:
        """The length of the line that feeds each bus."""
        return np.hypot(*(self.place - self.place[self.parent]).T).round(1)

    def downstream(self, values: np.ndarray) -> np.ndarray:
        """For each bus, the sum over itself and all that it feeds."""
        total = values.copy()
        for bus in range(len(total) - 1, 0, -1):
            total[self.parent[bus]] += total[bus]
        return total

    def upstream(self, values: Floats) -> Floats:
        """For each bus, the sum along its path from the substation."""
        total = values.copy()
        for bus in range(1, len(total)):
            total[bus] += total[self.parent[bus]]
        return total

    def lines_between(self, first: int, second: int) -> int:
        steps = 0
        while first != second:
            first, second = int(self.parent[max(first, second)]), min(first, second)
            steps += 1
        return steps


def generate(
    buses: int,
    units: int,
    seed: int = 0,
    *,
    ties: int | None = None,
    candidates: int | None = None,
    capacity: float = 1.25,
) -> Case:
    """A feeder with `units` der units, of `capacity` times the peak load in all, and one grid unit.

    It has fewer ties and candidates than asked for if too few buses are close to each other.
    """
    if not 0 < units < buses:
        raise InputError(f"need at least one unit and more buses than units, not {units} and {buses}")
    random = np.random.default_rng(seed)
    tree = _grow(buses, random)
    sites = _unit_sites(tree, units, random)
    load = _loads(buses, sites, random)
    sources = _units(sites, float(load.real.sum()), capacity, random)
    generation_kw = np.zeros(buses)
    generation_kw[sites] = sources.p_max_kw[sources.is_der]
    base_kv, conductors = _size_lines(tree, load, generation_kw)
    ties = max(1, buses // 150) if ties is None else ties
    candidates = max(3, buses // 60) if candidates is None else candidates
    lines = _lines(tree, conductors, _loop_closers(tree, ties + candidates, random), ties)
    limit = np.where(load.real > 0, _loep_limits(tree, sources, random), 1.0)
    return Case(
        name=f"feeder{buses}-{units}-seed{seed}",
        base_kv=base_kv,
        budget=float(np.ceil(lines.cost.sum() / 3)),
        buses=Buses(
            names=tuple(f"B{bus}" for bus in range(buses)),
            p_kw=load.real.copy(),
            q_kvar=load.imag.copy(),
            loep_max=limit,
            voll=np.where(load.real > 0, 1 / limit, 0.0),
            x=tree.place[:, 0].copy(),
            y=tree.place[:, 1].copy(),
        ),
        lines=lines,
        units=sources,
        periods=PERIODS,
    )


def _grow(buses: int, random: Generator) -> Tree:
    """Lay long trunks, then short laterals, on free corners of a street grid so that no lines cross."""
    corners, parent = [(0, 0)], [0]
    taken = set(corners)
    trunk_buses = max(2, round(TRUNK_SHARE * buses))
    while len(corners) < buses:
        trunk = len(corners) < trunk_buses
        from_trunk = not trunk and random.random() < 0.5
        bus = int(random.integers(trunk_buses if from_trunk else len(corners)))
        length = 2 + int(random.uniform(0.3, 0.9) * buses**0.5) if trunk else int(random.geometric(0.2))
        heading = int(random.integers(4))
        for _ in range(min(length, (trunk_buses if trunk else buses) - len(corners))):
            (x, y), (east, north) = corners[bus], HEADINGS[heading]
            ahead = (x + east, y + north)
            # Trunks keep a street apart, which leaves room for their laterals.
            beside = {(ahead[0] + north, ahead[1] + east), (ahead[0] - north, ahead[1] - east)}
            if ahead in taken or (trunk and beside & taken):
                break
            corners.append(ahead)
            taken.add(ahead)
            parent.append(bus)
            bus = len(corners) - 1
            if random.random() < (0.08 if trunk else 0.15):
                heading = (heading + int(random.choice((1, 3)))) % 4
    grid = np.array(corners) - np.min(corners, axis=0)
    # Blocks differ in size, but a street stays straight.
    streets = np.cumsum(random.uniform(0.6, 1.4, (grid.max() + 1, 2)), axis=0)
    place = SPAN_M * (np.take_along_axis(streets, grid, axis=0) + random.uniform(-0.08, 0.08, grid.shape))
    return Tree(np.array(parent), place.round(1), np.arange(buses) < trunk_buses)


def _unit_sites(tree: Tree, units: int, random: Generator) -> Ints:
    """Buses spread over the area, most of them on a trunk."""
    distance = np.hypot(*(tree.place - tree.place[0]).T)
    sites = []
    for _ in range(units):
        weight = distance**2 * np.where(tree.on_trunk, 12, 1)
        sites.append(random.choice(len(weight), p=weight / weight.sum()))
        distance = np.minimum(distance, np.hypot(*(tree.place - tree.place[sites[-1]]).T))
    return np.sort(sites)


def _loads(buses: int, sites: Ints, random: Generator) -> np.ndarray:
    """Peak kW + j kvar. A larger feeder is drawn in finer detail, so each of its buses holds less."""
    kw = random.lognormal(0, 0.7, buses) * 250 / buses**0.45
    kw[sites] *= 3
    empty = random.random(buses) < EMPTY_SHARE
    empty[0], empty[sites] = True, False
    kw = np.where(empty, 0, np.maximum(kw, 0.1)).round(1)
    return kw + 1j * (kw * np.tan(np.arccos(random.uniform(0.9, 0.98, buses)))).round(1)


def _units(sites: Ints, peak_kw: float, capacity: float, random: Generator) -> Units:
    count = len(sites)
    share = random.lognormal(0, 0.45, count)
    size = np.ceil(np.r_[capacity * share / share.sum(), 1.5] * peak_kw)
    first = np.r_[np.ceil(size[:-1] * 2 / 3), size[-1]]
    price = random.uniform(0.08, 0.13, count)
    prices = np.c_[price, price * random.uniform(1.5, 2.5, count)].round(3)
    return Units(
        names=(*(f"G{unit + 1}" for unit in range(count)), "grid"),
        bus=np.r_[sites, 0],
        is_der=np.arange(count + 1) < count,
        segments_kw=np.c_[first, size - first],
        prices=np.r_[prices, [[0.08, 0.0]]],
        p_min_kw=np.zeros(count + 1),
        q_min_kvar=-np.ceil(0.6 * size),
        q_max_kvar=np.ceil(0.6 * size),
        failures_per_year=np.r_[random.uniform(3.5, 15, count).round(1), GRID_FAILURES],
        repair_hours=np.r_[np.full(count, DER_REPAIR_HOURS), GRID_REPAIR_HOURS],
    )


def _size_lines(tree: Tree, load: np.ndarray, generation_kw: Floats) -> tuple[float, Floats]:
    """The lowest usual voltage that serves, and by bus its feeding line's (kVA, r, x a kilometre)."""
    flow = tree.downstream(load)
    duty_kva = 1.3 * np.maximum(abs(flow), tree.downstream(generation_kw))
    base_kv = next((kv for kv in VOLTAGES_KV if abs(flow[0]) < 0.4e3 * kv * 3**0.5), VOLTAGES_KV[-1])
    while True:
        amperes = duty_kva / (3**0.5 * base_kv)
        # A trunk may be fed from its far end, so it never gets the thinnest wire.
        size = np.searchsorted(CONDUCTORS[:, 0], amperes).clip(2 * tree.on_trunk, len(CONDUCTORS) - 1)
        rating, r, x = CONDUCTORS[size].T
        circuits = np.ceil(amperes / rating).clip(min=1)
        drop = (r * flow.real + x * flow.imag) / circuits * tree.span_m / (1e6 * base_kv**2)
        if tree.upstream(drop).max() <= MOST_DROP:
            return base_kv, np.c_[3**0.5 * base_kv * rating * circuits, r / circuits, x / circuits]
        duty_kva *= 1.25


def _loop_closers(tree: Tree, count: int, random: Generator) -> Ints:
    """Pairs of buses that are close on the ground and, as far as possible, far apart along the lines."""
    pairs = np.array(sorted(KDTree(tree.place).query_pairs(1.8 * SPAN_M)), dtype=int).reshape(-1, 2)
    pairs = random.permutation(pairs[tree.parent[pairs[:, 1]] != pairs[:, 0]])[: 12 * count]
    apart = np.array([tree.lines_between(first, second) for first, second in pairs.tolist()])
    pairs = pairs[np.argsort(-apart, kind="stable")]
    # Two closers side by side would close the same loop, so the lesser one goes to the back of the queue.
    crowded = np.zeros(len(pairs), dtype=bool)
    for better, lesser in sorted(KDTree(tree.place[pairs[:, 0]]).query_pairs(3.5 * SPAN_M)):
        crowded[lesser] |= not crowded[better]
    return random.permutation(pairs[np.argsort(crowded, kind="stable")[:count]])


def _lines(tree: Tree, conductors: Floats, closers: Ints, ties: int) -> Lines:
    fed = np.arange(1, len(tree.parent))
    ends = np.r_[np.c_[tree.parent[fed], fed], closers]
    ties = min(ties, len(closers))
    counts = (len(fed), ties, len(closers) - ties)
    status = np.repeat([Status.CLOSED, Status.OPEN, Status.CANDIDATE], counts)
    length = np.hypot(*(tree.place[ends[:, 0]] - tree.place[ends[:, 1]]).T).round(1)
    stronger_end = np.where(conductors[closers[:, 0], 0] > conductors[closers[:, 1], 0], *closers.T)
    rating, r, x = conductors[np.r_[fed, stronger_end]].T
    return Lines(
        names=tuple(
            f"{kind}{k + 1}" for kind, count in zip("LTC", counts, strict=True) for k in range(count)
        ),
        from_bus=ends[:, 0].copy(),
        to_bus=ends[:, 1].copy(),
        status=status,
        r_ohm=(r * length / 1000).round(7),
        x_ohm=(x * length / 1000).round(7),
        rating_kva=rating.round(),
        length_m=length,
        cost=np.where(status == Status.CANDIDATE, (COST_PER_M * length).round(), 0.0),
        switchable=np.ones(len(ends), dtype=bool),
        failures_per_year=(LINE_FAILURES_PER_KM * length / 1000).round(6),
        repair_hours=np.full(len(ends), LINE_REPAIR_HOURS),
    )


def _loep_limits(tree: Tree, units: Units, random: Generator) -> Floats:
    limit = random.choice(LIMITS, len(tree.parent), p=LIMIT_SHARES)
    down = units.failures_per_year * units.repair_hours / HOURS_PER_YEAR
    critical = random.permutation(len(units) - 1)[: len(units) // 2]
    limit[units.bus[critical]] = down[critical] * random.uniform(0.2, 0.6, len(critical))
    # Fed from the substation alone, a bus is dark only while the grid or a line on its path is out.
    line_down = LINE_FAILURES_PER_KM * tree.span_m / 1000 * LINE_REPAIR_HOURS / HOURS_PER_YEAR
    return np.maximum(limit, 1.5 * (down[-1] + tree.upstream(line_down))).round(5)


@click.command(help=__doc__)
@click.argument("buses", type=click.IntRange(min=2))
@click.argument("units", type=click.IntRange(min=1))
@click.option("--output", "-o", required=True, type=click.Path(), help="The case folder to write.")
@click.option("--seed", type=click.IntRange(min=0), default=0)
@click.option("--ties", type=click.IntRange(min=0), help="Default: one for every 150 buses.")
@click.option("--candidates", type=click.IntRange(min=0), help="Default: one for every 60 buses.")
@click.option(
    "--capacity", type=click.FloatRange(0.01, 100), default=1.25, help="All der units over the peak."
)
def main(
    buses: int, units: int, output: str, seed: int, ties: int | None, candidates: int | None, capacity: float
) -> None:

    try:
        case = generate(buses, units, seed, ties=ties, candidates=candidates, capacity=capacity)
        save_case(case, output, assumptions=["Every figure is generated; this is no real feeder."])
    except MgcompileError as error:
        click.echo(f"error: {error}", err=True)
        sys.exit(error.exit_code)
    click.echo(f"{output}: {len(case.lines):,} lines, {case.buses.p_kw.sum():,.0f} kW at {case.base_kv} kV")


if __name__ == "__main__":
    main()
