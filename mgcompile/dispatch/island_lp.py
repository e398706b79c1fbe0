"""The LP of some states of one island: the lower level's stencil with every line closed, less its lazy rows.

A state is either `wired`, with every bus, flow and voltage, or a copper plate with one balance for each
component. The plate is a relaxation, so a plate's dispatch that the network turns out to carry is exact.
Rows and columns that are not named here are taken whole.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.arrays import Bools, Complexes, Floats, Ints, complex_of, sums
from mgcompile.dispatch.batches import StateBatch
from mgcompile.dispatch.power_flow import Network, Settings
from mgcompile.dispatch.stencil_lp import StencilLp
from mgcompile.model.conditions import MILLI, conditions
from mgcompile.model.layout import Block
from mgcompile.model.lower import state_lower
from mgcompile.model.stencil import Rows
from mgcompile.model.variables import elements
from mgformats import Sense

UNLIMITED_HOURS = 1e100
MOST_ALLOWANCES = 1e5  # that a bus may shed in one state; an LP that needs more takes a larger allowance


@dataclass(frozen=True, eq=False)
class BatchDispatch:
    """A dispatch, with a row per state."""

    shed: Floats  # shares of P by bus, 0 where dark
    shed_q: Floats
    output: Complexes  # by unit, less what it takes
    running_cost: Floats  # per hour, without the load that is shed
    settings: Settings


class IslandLp(StencilLp):
    """The rows (10)-(13) and (15)-(24). An objective adds costs, and the limits (14) with `limit_rows`.

    `allowed` is the unit of each bus's limit and shedding, in hours of its nominal load.
    In the states marked `pooled`, a component's loads of one value shed one share.
    """

    def __init__(
        self,
        network: Network,
        batch: StateBatch,
        wired: Bools,
        watched: Bools,
        sheddable: Bools,
        allowed: Floats | None,
        pooled: Bools,
    ) -> None:
        self.network, self.batch, self._wired = network, batch, wired[:, None]
        island = batch.island
        allowed = np.full(len(island.buses), UNLIMITED_HOURS) if allowed is None else allowed
        self._given = conditions(island, batch.states, allowed, written_off=batch.dark, running=batch.live)
        model, var = state_lower(island, self._given)
        super().__init__(model, network.base_kva, np.r_[network.loose, island.units.candidates < 0])
        self._var = var
        # A family that is not known may refer to anything, dark or not.
        self._lit = ~batch.dark | bool(network.extensions)
        self._carrying = self._wired & ~batch.line_out & self._lit[:, island.lines.from_bus]

        needed = self._needed_columns(sheddable)
        for columns in model.columns:
            pool = self._pools(pooled) if columns.block is var.shed and pooled.any() else None
            self._add_columns(columns, needed.get(columns.block), pool)
        self.shed_state, place, self.shed, _ = self._placed[var.shed]
        self.shed_bus = elements(var.shed)[place]
        at = self.shed_state, self.shed_bus
        most_shed = self._given.most_shed[at]
        self.shed_kw = batch.p_kw[at] * most_shed  # for each unit of the column
        # Only `limit_rows` limit the shedding here, since some objectives let a bus pass its limit.
        self.raise_upper(self.shed, 1 / most_shed.clip(min=1 / MOST_ALLOWANCES))

        watched = watched & np.isfinite(island.lines.rating_kva)[:, None]
        faces = {f"rating{face + 1}": face for face in range(watched.shape[1])}
        in_use, nodes = np.flatnonzero(watched.any(axis=0) & wired.any()).tolist(), self._nodes()
        for name, rows in model.rows.items():
            if name in ("balance_p", "balance_q"):
                self._add_balance(rows, nodes)
            elif rows.relation == "equal_if_closed":
                if wired.any():
                    self._add_line_law(rows)
            elif name in faces and name not in network.extensions.changed_rows:
                if faces[name] in in_use:
                    self._add_rows(rows, self._carrying & watched[:, faces[name]])
            elif name != "loep" and rows.block.size:
                self._add_rows(rows, True)

    def limit_rows(self, share: Floats) -> Ints:
        """(14), with each bus held to a `share` of what is `allowed`. By bus; a whole share is `MILLI`."""
        rows = self._model.rows["loep"]
        bus, by_bus = elements(rows.block), np.full(len(share), -1)
        by_bus[bus] = self.rows(Sense.LE, np.multiply(rows.rhs, share[bus].clip(-1e12, 1e12)))
        self._add_terms(rows.terms, by_bus[bus], 1.0)
        return by_bus

    def charge_operating_cost(self, scale: float) -> None:
        """(9) over `scale`, without the loss of dark buses, which is constant."""
        for columns in self._model.columns:
            cost = self._costs_of(columns) / (scale * self._base_kva)
            if columns.block is self._var.shed:
                cost = cost * ~self.batch.dark[self.shed_state, self.shed_bus]
            self.charge(self._placed[columns.block].number, cost)

    def read(self, x: Floats) -> tuple[BatchDispatch, Complexes]:
        """The dispatch, and the flows by state and line (0 on plates)."""
        batch, var, lit = self.batch, self._var, ~self.batch.dark
        buses, lines, units = lit.shape[1], batch.line_out.shape[1], batch.live.shape[1]
        shed = (self._values(var.shed, x, buses) * self._given.most_shed).clip(0, 1) * lit
        shed_q = self._values(var.shed_q, x, buses).clip(0, 1) * lit if var.shed_q else shed
        output = complex_of(np.zeros(batch.live.shape), self._values(var.unit_q, x, units))
        for segment in var.segments:
            output += self._values(segment, x, units)
        flow = complex_of(self._values(var.flow_p, x, lines), self._values(var.flow_q, x, lines))
        cost, hours = np.zeros(len(batch)), self._given.priced_hours[:, 0]
        for columns in self._model.columns:
            if columns.block is not var.shed and np.any(columns.cost):
                placed = self._placed[columns.block]
                cost += sums(placed.state, self._costs_of(columns) * x[placed.number], len(batch))
        running = np.divide(cost, hours, out=np.zeros_like(cost), where=hours > 0)
        settings = self.network.settings(len(batch))
        if var.tap:
            settings["tap"] = self._values(var.tap, x, lines)[:, elements(var.tap)] / MILLI
        if var.capacitor:
            settings["capacitor_kvar"] = self._values(var.capacitor, x, buses)[:, elements(var.capacitor)]
        if var.level:
            settings["level_kwh"] = self._values(var.level, x, units)[:, elements(var.level)]
        if var.level and var.charge:
            taken = self._values(var.charge, x, units)
            output, settings["charge_kw"] = output - taken, taken[:, elements(var.level)]
        return BatchDispatch(shed, shed_q, output, running, settings), flow

    def _needed_columns(self, sheddable: Bools) -> dict[Block, Bools]:
        var, network, lines = self._var, self.network, self.batch.island.lines
        if network.extensions:
            return {}
        steering = np.zeros(sheddable.shape[1], dtype=bool)
        steering[lines.from_bus[network.angle_matters]] = steering[lines.to_bus[network.angle_matters]] = True
        sheddable, energised = sheddable & (self.batch.factor != 0), self._wired & self._lit
        needed = {shed: sheddable[:, elements(shed)] for shed in (var.shed, var.shed_q) if shed}
        needed |= {var.flow_p: self._carrying, var.flow_q: self._carrying}
        controls = (var.tap, self._carrying), (var.capacitor, self._lit)
        needed |= {control: where[:, elements(control)] for control, where in controls if control}
        return needed | {var.voltage: energised, var.angle: energised & steering}

    def _pools(self, pooled: Bools) -> Ints:
        bus = elements(self._var.shed)
        value = np.unique(self.batch.island.buses.voll[bus], return_inverse=True)[1]
        alone = -1 - np.arange(self._var.shed.size).reshape(self._var.shed.shape)
        return np.where(pooled[:, None], self.batch.group_of(bus) * len(bus) + value, alone)

    def _nodes(self) -> Ints:
        """Number the buses of wired states and the components of plates; -1 where dark."""
        batch = self.batch
        local = np.where(self._wired, np.arange(batch.dark.shape[1]), batch.component)
        counts = local.max(axis=1) + 1
        return np.where(self._lit, local + (np.cumsum(counts) - counts)[:, None], -1)

    def _add_balance(self, rows: Rows, nodes: Ints) -> None:
        """On a plate, the sum of each component's rows, in which the flows cancel."""
        base = self.network.base_kva
        index = self.rows(Sense.EQ, sums(nodes + 1, np.broadcast_to(self._rhs(rows), nodes.shape))[1:] / base)
        self._add_terms(rows.terms, np.append(index, -1)[nodes], base)

    def _add_line_law(self, rows: Rows) -> None:
        network, line = self.network, elements(rows.block)
        obeys = (self._wired & self._lit[:, self.batch.island.lines.from_bus[line]]) & np.asarray(rows.live)
        if rows.block.name == "angle" and not network.extensions:
            obeys &= network.angle_matters
        self._add_rows(rows, obeys & ~network.loose[line])
        if rows.block.name == "voltage" and network.loose.any():
            # A line that might be open does not tie its ends, but its drop still fits the range.
            terms = [term for term in rows.terms if term.variable is not self._var.voltage]
            index = self._add_rows(rows, obeys & network.loose, terms)
            self.add(index, self.columns(len(index), -rows.widest, rows.widest), 1.0)
