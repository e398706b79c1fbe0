"""The variables that a MATPOWER case file assigns, found without executing it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mgcompile.importers.matpower.matlab_expressions import Expressions, Value, scalar
from mgcompile.importers.matpower.matlab_tokens import Tokens


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's index functions return, in the order in which they return it.
INDICES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
SEPARATORS = (";", ",", "\n")


@dataclass(frozen=True)
class Returned:
    """The fields of the case, and the file's line for each row of those written as one matrix."""

    fields: dict[str, Value]
    row_lines: dict[str, list[int]]


def interpret(text: str, file: str) -> Returned:
    script = _Script(Tokens(text, file))
    try:
        with np.errstate(all="ignore"):
            outputs = script.run()
    except RecursionError:
        script.tokens.fail("it is nested too deeply")
    if len(outputs) == 1:
        prefix = f"{outputs[0]}."
        names = {name.removeprefix(prefix): name for name in script.variables if name.startswith(prefix)}
    else:
        # Version 1 of the format returns separate matrices, known by their position.
        order = ["baseMVA", "bus", "gen", "branch", "areas", "gencost"]
        names = {field: name for field, name in zip(order, outputs, strict=False) if name in script.variables}
    return Returned(
        {field: script.variables[name] for field, name in names.items()},
        {field: script.lines_of.get(name, []) for field, name in names.items()},
    )


class _Script(Expressions):
    def __init__(self, tokens: Tokens) -> None:
        super().__init__(tokens)
        self.lines_of: dict[str, list[int]] = {}

    def run(self) -> list[str]:
        """Carry out every statement, and give the names of the function's outputs."""
        tokens = self.tokens
        self._skip_separators()
        outputs = self._header() if tokens.accept("function") else ["mpc"]
        while self._skip_separators() and not tokens.accept("return", "end", "endfunction"):
            self._statement()
            tokens.expect(*SEPARATORS)
        while self._skip_separators():
            tokens.expect("end", "endfunction")
        return outputs

    def _skip_separators(self) -> bool:
        while self.tokens.accept(*SEPARATORS):
            pass
        return self.tokens.peek().kind != "finish"

    def _header(self) -> list[str]:
        outputs = self._targets() if self.tokens.accept("[") else [self.tokens.take().text]
        self.tokens.expect("=")
        while self.tokens.take().text not in (*SEPARATORS, ""):
            pass
        return outputs

    def _targets(self) -> list[str]:
        names = []
        while not self.tokens.accept("]"):
            token = self.tokens.take()
            if token.kind != "name" and token.text != "~":
                self.tokens.unexpected(token)
            names.append(token.text)
            self.tokens.accept(",")
        return names

    def _statement(self) -> None:
        tokens = self.tokens
        first = tokens.take()
        if first.text == "define_constants":
            for indices in INDICES.values():
                self.variables |= {name: scalar(number) for name, number in indices.items()}
        elif first.text == "[":
            self._name_indices(self._targets())
        elif first.kind == "name" and tokens.accept("="):
            self.row_lines = []
            # Assigning to a struct as a whole discards its fields.
            value = self.value()
            self.variables = {k: v for k, v in self.variables.items() if not k.startswith(f"{first.text}.")}
            self.variables[first.text], self.lines_of[first.text] = value, self.row_lines
        elif first.text in self.variables and tokens.peek().text == "(":
            self._assign_part(first.text)
        else:
            tokens.fail("only assignments are understood; run the file in MATLAB and `savecase` the result")

    def _name_indices(self, names: list[str]) -> None:
        self.tokens.expect("=")
        function = self.tokens.take().text
        if len(names) > len(INDICES.get(function, ())):
            self.tokens.fail(f"several values can come only from {', '.join(INDICES)}")
        if self.tokens.accept("("):
            self.tokens.expect(")")
        self.variables |= dict(zip(names, map(scalar, INDICES.get(function, {}).values()), strict=False))

    def _assign_part(self, name: str) -> None:
        array = self.numbers(self.variables[name])
        rows, columns = self.subscripts(array)
        self.tokens.expect("=")
        value = self.numbers(self.value())
        shape = max(len(array), rows.max(initial=-1) + 1), max(array.shape[1], columns.max(initial=-1) + 1)
        if value.shape == (0, 0) and shape == array.shape and len(set(columns)) == array.shape[1]:
            self.variables[name] = np.delete(array, rows, axis=0)
            self.lines_of.pop(name, None)
            return
        wanted = len(rows), len(columns)
        if value.size != 1 and value.shape != wanted and not (1 in wanted and value.shape == wanted[::-1]):
            self.tokens.fail("the two sides of = differ in size")
        self.limit(shape[0] * shape[1])
        grown = np.zeros(shape)
        grown[: array.shape[0], : array.shape[1]] = array
        grown[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(wanted)
        self.variables[name] = grown
