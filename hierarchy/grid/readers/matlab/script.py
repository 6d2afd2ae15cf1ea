"""Applies a case file's assignments and `if` blocks, and refuses every other statement."""

import re
from typing import Any

import numpy as np

from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.matlab.expressions import Expressions
from hierarchy.grid.readers.matlab.scanner import Scanner, Unreadable
from hierarchy.grid.readers.matlab.values import Unapplied, matrix, scalar

MAX_FAULTS = 10
MAX_SPARED = 100

# Costs and labels. If one cannot be assigned, a study that does not read it can still run.
_SPARE = re.compile(r"\w+\.(gencost|dclinecost|gentype|genfuel|\w+_names?)")
# Statements that only print or draw.
_SILENT = ("disp", "display", "fprintf", "warning", "clc", "close", "format")

# What MATPOWER's index functions return, in order, and the usual names.
_INDICES = {
    "idx_bus": (
        [1, 2, 3, 4, *range(1, 18)],
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
    ),
    "idx_brch": (
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
    ),
    "idx_gen": (
        [*range(1, 11), *range(22, 26), *range(11, 22)],
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    ),
    "idx_cost": ([1, 2, 1, 2, 3, 4, 5], "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST"),
}
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_SEPARATORS = (";", ",", "\n")


def read_variables(text: str, findings: Findings) -> tuple[dict[str, Any], list[str]]:
    """The variables at the end of the file, by dotted name, and the function's output names."""
    script = _Script(Scanner(text))
    with np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf; the tables are checked later
        script.run(findings)
    if findings.faults:
        findings.faults[-1] += (
            " A case file is read, never run. To keep such a statement, load the case in MATPOWER "
            "and write it out with savecase."
        )
    findings.raise_faults()
    return script.expressions.variables, script.outputs


class _Script:
    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.expressions = Expressions(scanner)
        self.outputs: list[str] = []
        self._open_ifs = 0
        self._target = ""

    def run(self, findings: Findings) -> None:
        scanner, failures, spared = self.scanner, 0, 0
        while scanner.token.kind != "eof" and failures < MAX_FAULTS:
            if scanner.accept(*_SEPARATORS):
                continue
            first, self._target = scanner.token, ""
            if first.text == "return" or (first.text == "function" and self.outputs):
                return  # a later function runs only if called, and calls are refused
            try:
                self._statement()
            except Unreadable as error:
                number, line = scanner.line_at(scanner.token.start)
                fault = f"line {number}: cannot apply `{line[:70]}`: {error}."
                scanner.seek(first.start)
                is_spare = self._skip_statement() and _SPARE.fullmatch(self._target)
                if error.args and is_spare and spared < MAX_SPARED:
                    self.expressions.variables[self._target] = Unapplied(fault)
                    spared += 1
                else:
                    failures += 1
                    findings.faults += [fault] if error.args else []
                    self.expressions.spoiled.add(self._target)
                if first.text in _OPENERS:
                    self._skip_block(())
        if self._open_ifs and not failures:
            findings.faults.append("an `if` has no `end`.")

    def _statement(self) -> None:
        scanner = self.scanner
        if scanner.accept("function"):
            while not scanner.accept("="):
                if scanner.token.text in ("\n", ""):
                    raise Unreadable("the function returns no case")
                if (token := scanner.take()).kind == "name":
                    self.outputs.append(token.text)
            self._skip_statement()
        elif scanner.accept("if"):
            self._choose_branch()
        elif self._open_ifs and scanner.accept("else", "elseif"):
            self._open_ifs -= self._skip_block(()) != ""
        elif scanner.accept(*_CLOSERS):
            self._open_ifs = max(self._open_ifs - 1, 0)
        elif scanner.token.text in _OPENERS:
            raise Unreadable(f"`{scanner.token.text}` blocks are not supported")
        else:
            self._assignment()
            if scanner.token.text not in (*_SEPARATORS, ""):
                raise scanner.unexpected()

    def _assignment(self) -> None:
        scanner, expressions = self.scanner, self.expressions
        if scanner.accept("define_constants"):
            for numbers, names in _INDICES.values():
                self._define(names.split(), numbers)
            return
        if scanner.accept("["):
            self._index_names()
            return
        name = self._target = expressions.dotted_name()
        is_command = name not in expressions.variables and scanner.token.text != "="
        if is_command and (name in _SILENT or (name == "clear" and not expressions.variables)):
            if not self._skip_statement(to_end=False):
                raise Unreadable(f"the call of {name} does not end")
            return
        if scanner.token.text == "(" and name in expressions.variables:
            array = matrix(expressions.lookup(name))
            indices = expressions.arguments(array)
            scanner.expect("=")
            value = expressions.calculator.assigned(array, indices, matrix(expressions.value()))
        elif scanner.accept("="):
            if "." not in name and name in expressions.structs:
                raise Unreadable(f"it would replace the whole of {name}")
            value = expressions.value()
        elif name in expressions.spoiled:
            raise Unreadable
        else:
            raise Unreadable("only assignments and `if` blocks are supported")
        expressions.variables[name] = value
        if "." in name:
            expressions.structs.add(name.partition(".")[0])

    def _index_names(self) -> None:
        """Applies `[PQ, PV, ...] = idx_bus`, or `[rows, columns] = size(x)`."""
        scanner, names = self.scanner, []
        while not scanner.accept("]"):
            names.append(scanner.accept("~") or self.expressions.dotted_name())
            scanner.accept(",")
        scanner.expect("=")
        if len(names) == 2 and scanner.token.text == "size":
            sizes = matrix(self.expressions.value())
            if sizes.shape != (1, 2):
                raise Unreadable("this use of size is not supported")
            self._define(names, sizes[0].tolist())
            return
        numbers, _ = _INDICES.get(scanner.token.text, ([], ""))
        if not numbers or len(names) > len(numbers):
            raise Unreadable(f"only the outputs of {', '.join(_INDICES)} can be assigned to a list")
        scanner.take()
        if scanner.accept("("):
            scanner.expect(")")
        self._define(names, numbers)

    def _define(self, names: list[str], numbers: list[int]) -> None:
        for name, number in zip(names, numbers, strict=False):
            self.expressions.variables[name] = scalar(float(number))

    def _choose_branch(self) -> None:
        """Moves to the first branch of an `if` whose condition holds."""
        word = "elseif"
        while word == "elseif":
            condition = matrix(self.expressions.value())
            self.expressions.calculator.spend(condition.size)
            if np.isnan(condition).any():
                raise Unreadable("the condition is NaN")
            if condition.size and condition.all():
                break
            word = self._skip_block(("else", "elseif"))
        self._open_ifs += word not in _CLOSERS

    def _skip_block(self, stops: tuple[str, ...]) -> str:
        """Passes the block's `end` or one of `stops`, and returns it; "" at the end of the file."""
        scanner, depth = self.scanner, 0
        while word := scanner.token.text:
            if depth == 0 and scanner.accept(*_CLOSERS, *stops):
                break
            depth += (word in _OPENERS) - (word in _CLOSERS)
            if not scanner.accept("else"):
                self._skip_statement()
        return word

    def _skip_statement(self, *, to_end: bool = True) -> bool:
        """Whether it was one whole statement, so that no other was lost with it."""
        scanner, depth, assignments = self.scanner, 0, 0
        while (text := scanner.token.text) and (depth > 0 or text not in _SEPARATORS):
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            assignments += scanner.take().text == "="
        if to_end:
            scanner.take()
        return depth == 0 and assignments <= to_end
