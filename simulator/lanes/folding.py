"""Cuts a program down to what one group of devices needs of it.

In lanes a parameter is one number for the whole vector, and a grid's devices mostly leave the same blocks unused. So
rows that are 0 or 1 in all of them become literals, and whatever then has no effect is left out.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

from gridtear_common.arrays import Floats
from simulator.kernels.evaluate import run_lines
from simulator.kernels.program import Line, Program

PAIRS = ("stores", "memories", "samples", "previous_inputs", "input_slopes")  # each (row, line)


def written_rows(program: Program) -> set[int]:
    return {row for name in PAIRS for row, _ in getattr(program, name)} | {each.row for each in program.integrations}


def leaves(program: Program, *operations: str) -> set[int]:
    """The rows, the indexes or the controls that it reads."""
    return {int(line.detail) for line in program.lines if line.operation in operations}


def with_lines(program: Program, lines: list[Line], number: Callable[[int], int]) -> Program:
    pairs = {name: tuple((key, number(line)) for key, line in getattr(program, name)) for name in (*PAIRS, "feeds")}
    integrations = tuple(
        each._replace(value=number(each.value), rate=number(each.rate), limits=tuple(map(number, each.limits)))
        for each in program.integrations
    )
    scan = program.scan and (program.scan[0], number(program.scan[1]))
    return program._replace(lines=tuple(lines), integrations=integrations, scan=scan, **pairs)  # type: ignore[arg-type]


def _literal(value: float) -> Line:
    return Line("literal", (), value + 0.0)


def _simpler(line: Line, known: list[float | None], is_true: list[bool]) -> Line | int:
    """Another line, or an earlier one's number. `known` and `is_true` tell of its arguments."""
    operation, arguments, _ = line
    if None not in known:
        alone = [*(_literal(each or 0.0) for each in known), Line(operation, tuple(range(len(known))), 0)]
        return _literal(float(run_lines(alone, lambda _: 0.0)[-1]))
    match operation:
        case "where" | "rarely" if is_true[0] or known[0] == 0:
            return arguments[1 if is_true[0] else 2]
        case "multiply" | "both" if 0 in known:
            return _literal(0.0)
        case "either" if any(is_true):
            return _literal(1.0)
        case "multiply" if 1 in known:
            return arguments[1 - known.index(1)]
        case "add" if 0 in known:
            return arguments[1 - known.index(0)]
        case "subtract" | "divide" if known[1] == (operation == "divide"):
            return arguments[0]
        case "subtract" if arguments[0] == arguments[1]:
            return _literal(0.0)
        case "deadband" if known[1:] == [0, 0]:
            return arguments[0]
    return line


def folded(program: Program, fixed: Mapping[int, Floats]) -> Program:
    """`fixed` has each device's value of the rows that never change. States that cannot move are dropped."""
    lines: list[Line] = []
    is_true: list[bool] = []
    number: list[int] = []
    for given in program.lines:
        line: Line | int = given
        values = fixed.get(int(given.detail)) if given.operation == "row" else None
        if values is not None and values[0] in (0, 1) and (values == values[0]).all():
            line = _literal(float(values[0]))
        elif given.arguments:
            arguments = tuple(number[each] for each in given.arguments)
            known = [lines[each].detail if lines[each].operation == "literal" else None for each in arguments]
            line = _simpler(given._replace(arguments=arguments), known, [is_true[each] for each in arguments])
        number.append(line if isinstance(line, int) else len(lines))
        if isinstance(line, Line):
            lines.append(line)
            is_true.append(
                line.detail != 0 if line.operation == "literal" else bool(values is not None and values.all())
            )
    program = with_lines(program, lines, number.__getitem__)
    moving = tuple(each for each in program.integrations if each.limits or lines[each.rate] != _literal(0.0))
    return program._replace(integrations=moving)


def pruned(program: Program, needed: Collection[int]) -> Program:
    """Without the stores to any rows but these, and the lines that only they need."""
    program = program._replace(stores=tuple(each for each in program.stores if each[0] in needed))
    live = {line for name in (*PAIRS, "feeds") for _, line in getattr(program, name)}
    live.update(line for each in program.integrations for line in (each.value, each.rate, *each.limits))
    live.update(program.scan[1:] if program.scan else ())
    for line in reversed(range(len(program.lines))):
        if line in live:
            live.update(program.lines[line].arguments)
    number = {old: new for new, old in enumerate(sorted(live))}
    lines = [program.lines[old] for old in number]
    lines = [line._replace(arguments=tuple(number[each] for each in line.arguments)) for line in lines]
    return with_lines(program, lines, number.__getitem__)


def renumbered(program: Program, row: Mapping[int, int], index: Mapping[int, int]) -> Program:
    """With its rows and its indexes in other places."""
    places = {"row": row, "input": index, "port": index}
    lines = tuple(
        line._replace(detail=places[line.operation][int(line.detail)]) if line.operation in places else line
        for line in program.lines
    )
    pairs = {name: tuple((row[key], line) for key, line in getattr(program, name)) for name in PAIRS}
    return program._replace(
        lines=lines,
        integrations=tuple(
            each._replace(row=row[each.row], history_row=row[each.history_row]) for each in program.integrations
        ),
        feeds=tuple((index[key], line) for key, line in program.feeds),
        orders=tuple(row[each] for each in program.orders),
        **pairs,  # type: ignore[arg-type]
    )
