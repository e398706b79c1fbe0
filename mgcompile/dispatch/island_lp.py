"""The LP of some states of one island: the lower level's stencil with every line closed, less its lazy rows.

A state is either `wired`, with every bus, flow and voltage, or a copper plate with one balance for each
component. The plate is a relaxation, so a plate's dispatch that the network turns out to carry is exact.
Rows and columns that are not named here are taken whole.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgcompile.arrays import Bools, Complexes, Floats, Ints, complex_of, sums
from mgcompile.dispatch.batches import StateBatch
from mgcompile.dispatch.lp_builder import LpBuilder
from mgcompile.dispatch.power_flow import Network
from mgcompile.model.conditions import conditions
from mgcompile.model.layout import Block
from mgcompile.model.lower import state_lower
from mgcompile.model.stencil import Columns, Rows, Term, U
from mgcompile.model.variables import elements
from mgformats import Sense

UNLIMITED_HOURS = 1e100
MOST_ALLOWANCES = 1e5  # that a bus may shed in one state; an LP that needs more takes a larger allowance


@dataclass(frozen=True, eq=False)
class BatchDispatch:
    """A dispatch, with a row per state."""

    shed: Floats  # shares of P by bus, 0 where dark
    shed_q: Floats
    output: Complexes  # by unit
    running_cost: Floats  # per hour, without the load that is shed


class _Placed(NamedTuple):
    """The rows or columns that the LP has of a block: `index[k]` is that of `state[k]` and `element[k]`."""

    state: Ints
    element: Ints
    index: Ints
    shape: tuple[int, ...]

    def table(self) -> Ints:
        table = np.full(self.shape, -1, dtype=np.int32)
        table[self.state, self.element] = self.index
        return table


class IslandLp(LpBuilder):
    """The rows (10)-(13) and (15)-(24). An objective adds costs, and the limits (14) with `limit_rows`.

    `allowed` is the unit of each bus's limit and shedding, in hours of its nominal load.
    """

    def __init__(
        self,
        network: Network,
        batch: StateBatch,
        wired: Bools,
        watched: Bools,
        sheddable: Bools,
        allowed: Floats | None,
    ) -> None:
        super().__init__()
        self.network, self.batch, self._wired = network, batch, wired[:, None]
        island = batch.island
        allowed = np.full(len(island.buses), UNLIMITED_HOURS) if allowed is None else allowed
        self._given = conditions(island, batch.states, allowed, written_off=batch.dark)
        self._model, self._var = model, var = state_lower(island, self._given)
        # A family that is not known may refer to anything, dark or not.
        self._lit = ~batch.dark | bool(network.extensions)
        self._carrying = self._wired & ~batch.line_out & self._lit[:, island.lines.from_bus]
        self._placed: dict[Block, _Placed] = {}
        self._tables: dict[Block, Ints] = {}
        self._unit: dict[Block, float] = {}

        needed = self._needed_columns(sheddable)
        for columns in model.columns:
            self._add_columns(columns, needed.get(columns.block, True))
        self.shed_state, place, self.shed, _ = self._placed[var.shed]
        self.shed_bus = elements(var.shed)[place]
        at = self.shed_state, self.shed_bus
        self.shed_kw = batch.p_kw[at] * self._given.most_shed[at]  # for each unit of the column

        watched = watched & np.isfinite(island.lines.rating_kva)[:, None]
        faces = {f"rating{face + 1}": face for face in range(watched.shape[1])}
        any_watched, nodes = watched.any(axis=0) & wired.any(), self._nodes()
        for name, rows in model.rows.items():
            if name in ("balance_p", "balance_q"):
                self._add_balance(rows, nodes)
            elif rows.relation == "equal_if_closed":
                if wired.any():
                    self._add_line_law(rows)
            elif name in faces and name not in network.extensions.changed_rows:
                if any_watched[faces[name]]:
                    self._add_rows(rows, self._carrying & watched[:, faces[name]])
            elif name != "loep" and rows.block.size:
                self._add_rows(rows, True)

    def limit_rows(self, share: Floats) -> Ints:
        """(14), with each bus held to a `share` of what is `allowed`. By bus; a whole share is `MILLI`."""
        rows = self._model.rows["loep"]
        bus, by_bus = elements(rows.block), np.full(len(share), -1)
        by_bus[bus] = self.rows(Sense.LE, rows.rhs * share[bus].clip(-1e12, 1e12))
        self._add_terms(rows.terms, by_bus[bus], 1.0)
        return by_bus

    def charge_operating_cost(self, scale: float) -> None:
        """(9) over `scale`, without the loss of dark buses, which is constant."""
        for columns in self._model.columns:
            state, element, index, _ = self._placed[columns.block]
            cost = _at(columns.cost, state, element) * self._unit[columns.block] / self.network.base_kva
            if columns.block is self._var.shed:
                cost = cost * ~self.batch.dark[state, self.shed_bus]
            self.charge(index, cost / scale)

    def read(self, x: Floats) -> tuple[BatchDispatch, Complexes]:
        """The dispatch, and the flows by state and line (0 on plates)."""
        batch, var, x = self.batch, self._var, np.append(x, 0.0)

        def values(block: Block, like: np.ndarray) -> Floats:
            state, element, index, _ = self._placed[block]
            table = np.zeros(like.shape)
            table[state, elements(block)[element]] = x[index] * self._unit[block]
            return table

        shed = (values(var.shed, batch.dark) * self._given.most_shed).clip(0, 1) * ~batch.dark
        shed_q = values(var.shed_q, batch.dark).clip(0, 1) * ~batch.dark if var.shed_q else shed
        active = sum((values(segment, batch.live) for segment in var.segments), np.zeros(batch.live.shape))
        flow = complex_of(values(var.flow_p, batch.line_out), values(var.flow_q, batch.line_out))
        cost, hours = np.zeros(len(batch)), self._given.priced_hours[:, 0]
        for columns in self._model.columns:
            if columns.block is not var.shed and np.any(columns.cost):
                cost += (columns.cost * x[self._table(columns.block)]).sum(axis=1) * self._unit[columns.block]
        running = np.divide(cost, hours, out=np.zeros_like(cost), where=hours > 0)
        return BatchDispatch(shed, shed_q, complex_of(active, values(var.unit_q, batch.live)), running), flow

    def _needed_columns(self, sheddable: Bools) -> dict[Block, Bools]:
        var, network, lines = self._var, self.network, self.batch.island.lines
        if network.extensions:
            return {}
        steering = np.zeros(sheddable.shape[1], dtype=bool)
        steering[lines.from_bus[network.angle_matters]] = steering[lines.to_bus[network.angle_matters]] = True
        sheddable, energised = sheddable & (self.batch.factor != 0), self._wired & self._lit
        needed = {shed: sheddable[:, elements(shed)] for shed in (var.shed, var.shed_q) if shed}
        needed |= {var.flow_p: self._carrying, var.flow_q: self._carrying}
        return needed | {var.voltage: energised, var.angle: energised & steering}

    def _add_columns(self, columns: Columns, needed: Bools | bool) -> None:
        block, lower, upper = columns.block, columns.lower, columns.upper
        if needed is True:
            needed = np.full(block.shape, np.not_equal(lower, 0) | np.not_equal(upper, 0))
        state, element = np.nonzero(needed)
        unit = self._unit[block] = self.network.base_kva if columns.is_power else 1.0
        most = _at(upper, state, element)
        if block is self._var.shed:
            # Here only `limit_rows` limit the shedding, since some objectives let a bus pass its limit.
            most = most / self._given.most_shed[state, elements(block)[element]].clip(min=1 / MOST_ALLOWANCES)
        index = self.columns(len(state), _at(lower, state, element) / unit, most / unit)
        self._placed[block] = _Placed(state, element, index, block.shape)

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

    def _add_rows(self, rows: Rows, needed: Bools | bool, terms: list[Term] | None = None) -> Ints:
        in_kw = rows.relation != "equal_if_closed" and any(
            self._unit.get(t.variable, 1) != 1 for t in rows.terms
        )
        unit = self.network.base_kva if in_kw else 1.0
        sense, rhs = Sense.LE if rows.relation == "at_most" else Sense.EQ, self._rhs(rows)
        if rows.spans_states:
            index = self.rows(sense, np.full(rows.block.shape, rhs / unit))
            self._add_terms(rows.terms, index, unit)
            return index
        # A right-hand side of NaN depends on a line that might be open.
        state, element = np.nonzero(np.full(rows.block.shape, needed & ~np.isnan(rhs)))
        index = self.rows(sense, np.full(len(state), _at(rhs, state, element) / unit))
        if len(index):
            self._add_terms(terms or rows.terms, _Placed(state, element, index, rows.block.shape), unit)
        return index

    def _rhs(self, rows: Rows) -> Floats:
        """Less the terms on u, which is 1. A loose line takes the value that asks the least."""
        rhs, loose = np.asarray(rows.rhs, dtype=float), self.network.loose
        for term in rows.terms:
            if term.variable is U:
                value, (row, line) = np.asarray(term.value, dtype=float), term.indices(rows.block.shape[-1])
                if loose.any():
                    least = np.minimum(value, 0) if rows.relation == "at_most" else np.nan
                    value = np.where(loose[line], least, value)
                if term.row is not None or rows.spans_states:
                    spread, value = value, np.zeros((len(self.batch), rows.block.shape[-1]))
                    np.add.at(value, (slice(None), row), spread)
                rhs = rhs - (value.sum(axis=0) if rows.spans_states else value)
        return rhs

    def _add_terms(self, terms: list[Term], rows: _Placed | Ints, unit: float) -> None:
        """`rows` may be a table of indices: state by element, or by element for rows that span the states."""
        for term in terms:
            if term.variable is U:
                continue
            columns = self._placed[term.variable]
            if isinstance(rows, _Placed) and term.row is None:
                state, k, row, _ = rows
                column = self._column(term, state, k)
            else:
                table = rows.table() if isinstance(rows, _Placed) else rows
                element, own = term.indices(table.shape[-1])
                if term.column is None and term.state is None and len(own) == columns.shape[1]:
                    state, k, column, _ = columns
                else:
                    states = np.arange(len(self.batch))[:, None]
                    every = self._column(term, states, np.arange(len(own)))
                    state, k = np.nonzero(every >= 0)
                    column = every[state, k]
                row = table[state, element[k]] if table.ndim == 2 else table[element[k]]
            if len(row):
                self.add(row, column, _at(term.value, state, k) * (self._unit[term.variable] / unit))

    def _column(self, term: Term, state: Ints, k: Ints) -> Ints:
        state = state if term.state is None else term.state[state]
        return self._table(term.variable)[state, k if term.column is None else term.column[k]]

    def _table(self, variable: Block) -> Ints:
        if variable not in self._tables:
            self._tables[variable] = self._placed[variable].table()
        return self._tables[variable]


def _at(value: ArrayLike, state: Ints, element: Ints) -> Floats:
    """Pick from a number, an array by element, or one of states by elements or by 1."""
    array = np.asarray(value, dtype=float)
    if array.ndim == 2:
        return array[state, 0 if array.shape[1] == 1 else element]
    return array[element] if array.ndim else array
