"""Turns a trace into programs, and lays out the rows that they share.

A step calls up to three programs of a model: `feed` before the network is solved, `observe` after it, so that the
controllers see the result, and `advance` once they have answered. What depends on parameters alone is computed at the
start and stored in a row. What one program computes and a later one needs is carried in a row too.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from gridtear_common.errors import InputError
from simulator.kernels.program import GUESSED, Control, Guesses, Integration, Line, Program
from simulator.kernels.signals import Signal
from simulator.kernels.trace import Trace

_CLOCKS = {name: Control[name.upper()] for name in ("step", "time", "damping", "cosine", "sine")}
# Of a state's error, beside one in a model that feeds the network. What of a controller's matters shows there too.
_CONTROLLER_WEIGHT = 0.1
_CURRENT_WEIGHT = 3.0  # an injected current moves a weak grid's voltage at once
_SPEED_WEIGHT = 400.0  # about the radians that it turns a rotor in a second


@dataclass
class Plan:
    """Plain data: no model's Python is needed to run it."""

    name: str
    rows: dict[str, int] = field(default_factory=dict)  # the rows that are a device's memory, such as "state:speed"
    row_count: int = 0
    indexes: list[tuple[str, str]] = field(default_factory=list)  # ("input" | "port" | "feed", name)
    feed: Program | None = None
    observe: Program | None = None
    advance: Program | None = None
    substepped: Program | None = None  # takes the place of `advance` for stiff devices
    error_row: int = 0  # of a model with states
    iterated: bool = False  # its feeds depend on the network's solution

    def advancing(self, substeps: int) -> Program | None:
        return self.substepped if substeps else self.advance

    def flops(self, substeps: int = 0) -> int:
        """For one device and one evaluation."""
        programs = (self.feed, self.observe, self.advancing(substeps))
        return sum(program.flops(substeps) for program in programs if program)


def _walk(roots: Iterable[Signal], stop: Iterable[Signal] = ()) -> Iterator[Signal]:
    """Each signal once, after its arguments, going no further than fixed signals and those in `stop`."""
    seen: set[Signal] = set()
    ends = set(stop)

    def visit(signal: Signal) -> Iterator[Signal]:
        if signal not in seen:
            seen.add(signal)
            if signal.varies_with and signal not in ends:
                for argument in signal.arguments:
                    yield from visit(argument)
            yield signal

    for root in roots:
        yield from visit(root)


def _is_carried_from_feed(signal: Signal) -> bool:
    """Whether it has the same value after the solve. The step's length and damping may change in between."""
    clocks = (leaf.detail for leaf in _walk([signal]) if leaf.operation == "clock")
    return "port" not in signal.varies_with and ("clock" not in signal.varies_with or set(clocks) == {"time"})


class _Planner:
    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.plan = Plan(trace.name)
        self.initial: dict[int, Signal] = {}  # by row
        self._holders: dict[Signal, int] = {}  # rows of fixed and carried signals

    def _new_row(self, initial: Signal | None, key: str = "") -> int:
        row = self.plan.row_count
        self.plan.row_count += 1
        if initial is not None:
            self.initial[row] = initial
        if key:
            self.plan.rows[key] = row
        return row

    def _row(self, key: str, initial: Signal | None = None) -> int:
        return self.plan.rows[key] if key in self.plan.rows else self._new_row(initial, key)

    def _holder(self, signal: Signal) -> int:
        if signal not in self._holders:
            self._holders[signal] = self._new_row(signal)
        return self._holders[signal]

    def _index(self, kind: str, name: str) -> int:
        if (kind, name) not in self.plan.indexes:
            self.plan.indexes.append((kind, name))
        return self.plan.indexes.index((kind, name))

    def _lines(self, roots: list[Signal], carried: set[Signal]) -> tuple[tuple[Line, ...], dict[Signal, int]]:
        lines: list[Line] = []
        number: dict[Signal, int] = {}
        for signal in _walk(roots, carried):
            operation = signal.operation
            name = str(signal.detail)
            if operation == "literal":
                line = Line("literal", (), float(signal.detail))
            elif not signal.varies_with or signal in carried:
                line = Line("row", (), self._holder(signal))
            elif operation in ("state", "memory", "setpoint"):
                line = Line("row", (), self._row(f"{operation}:{name}", signal))
            elif operation in ("input", "port"):
                line = Line(operation, (), self._index(operation, name))
            elif operation == "clock":
                line = Line("control", (), int(_CLOCKS[name]))
            elif operation == "delayed":
                ring = self.trace.rings[name]
                rows = [self._row(f"memory:{name}.{slot}", initial) for slot, initial in enumerate(ring)]
                lines.append(Line("literal", (), float(len(ring))))
                line = Line(operation, (*(number[argument] for argument in signal.arguments), len(lines) - 1), rows[0])
            else:
                line = Line(operation, tuple(number[argument] for argument in signal.arguments), 0)
            number[signal] = len(lines)
            lines.append(line)
        return tuple(lines), number

    def _storing(self, name: str, outputs: dict[str, Signal], keep: list[Signal], carried: set[Signal]) -> Program:
        """A program that stores outputs and signals for later programs, and feeds the network if it is `feed`."""
        feeds = self.trace.feeds if name == "feed" else {}
        lines, number = self._lines([*feeds.values(), *outputs.values(), *keep], carried)
        stores = {self._row(f"output:{key}", signal): number[signal] for key, signal in outputs.items()}
        for key, signal in outputs.items():
            if signal.varies_with:
                self._holders.setdefault(signal, self.plan.rows[f"output:{key}"])
        stores |= {self._holder(signal): number[signal] for signal in keep}
        fed = tuple((self._index("feed", port), number[signal]) for port, signal in feeds.items())
        guesses = self._guesses(number) if feeds and self.plan.iterated else None
        return Program(f"{self.trace.name}_{name}", 0, 0, lines, tuple(stores.items()), feeds=fed, guesses=guesses)

    def _guesses(self, number: dict[Signal, int]) -> Guesses:
        ports = tuple(
            (tuple(self._row(f"guess:{signal.detail}.{kept}") for kept in GUESSED), line)
            for signal, line in number.items()
            if signal.operation == "port"
        )
        return Guesses(self._row("guess:level"), self._row("guess:piece"), ports)

    def _advancing_roots(self, outputs: dict[str, Signal]) -> list[Signal]:
        roots = [*outputs.values(), *self.trace.rates.values(), *self._following().values()]
        roots += [self.trace.scan.is_due] if self.trace.scan else []
        for state in self.trace.states.values():
            roots += [state.value, *(state.limits or ())]
        return roots

    def _following(self) -> dict[str, Signal]:
        return {name: memory.following for name, memory in self.trace.memories.items() if memory.following is not None}

    def _remembered(self, number: dict[Signal, int], samples: bool) -> tuple[tuple[int, int], ...]:
        memories = self.trace.memories
        return tuple(
            (self._row(f"memory:{name}", memories[name].initial), number[signal])
            for name, signal in self._following().items()
            if memories[name].is_sample == samples
        )

    def _weight(self, state: Signal) -> float:
        trace = self.trace
        if "inertia" in trace.exports and "speed" in trace.outputs and state in set(_walk([trace.outputs["speed"]])):
            return _SPEED_WEIGHT
        if self.plan.iterated:
            return _CURRENT_WEIGHT
        return 1.0 if trace.feeds else _CONTROLLER_WEIGHT

    def _advancing(self, outputs: dict[str, Signal], carried: set[Signal], substepped: bool) -> Program:
        lines, number = self._lines(self._advancing_roots(outputs), carried)
        integrations = tuple(
            Integration(
                self._row(f"state:{name}"),
                self._row(f"history:{name}"),
                number[state.value],
                number[self.trace.rates[name]],
                tuple(number[limit] for limit in state.limits or ()),
                bool(state.limits) or state.value in set(_walk([self.trace.rates[name]])),
                self._weight(state.value),
            )
            for name, state in self.trace.states.items()
        )
        inputs = [signal for signal in number if signal.operation in ("input", "port")] if substepped else []
        return Program(
            f"{self.trace.name}_{'substepped' if substepped else 'advance'}",
            0,
            0,
            lines,
            stores=tuple((self._row(f"output:{key}", signal), number[signal]) for key, signal in outputs.items()),
            memories=self._remembered(number, samples=False),
            samples=self._remembered(number, samples=True),
            orders=tuple(self.plan.rows[f"memory:{name}"] for name in self.trace.orders),
            integrations=integrations,
            substepped=substepped,
            previous_inputs=tuple(
                (self._row(f"previous:{signal.operation}:{signal.detail}", signal), number[signal]) for signal in inputs
            ),
            input_slopes=tuple(
                (self._row(f"slope:{signal.operation}:{signal.detail}"), number[signal])
                for signal in inputs
                if self.trace.extrapolates
            ),
            predicts=bool(self.trace.feeds) or self.trace.publishes_first,
            error_row=self.plan.error_row,
            scan=(scan.period, number[scan.is_due]) if (scan := self.trace.scan) else None,
        )

    def run(self) -> None:
        trace = self.trace
        plan = self.plan
        feeds = list(trace.feeds.values())
        if any("input" in signal.varies_with for signal in feeds):
            raise InputError(f"model {trace.name}: a command reaches the network directly; pass it through a state")
        plan.iterated = any("port" in signal.varies_with for signal in feeds)
        is_read_first = bool(feeds and trace.commands) or trace.publishes_first
        early = {key: out for key, out in trace.outputs.items() if is_read_first and "input" not in out.varies_with}
        late = {key: out for key, out in trace.outputs.items() if key not in early}

        from_feed = {signal for signal in _walk(feeds) if _is_computed(signal) and _is_carried_from_feed(signal)}
        from_observe = {signal for signal in _walk(early.values(), from_feed) if _is_computed(signal)} - from_feed
        advance_needs = list(_walk(self._advancing_roots(late), from_feed | from_observe))
        later_needs = dict.fromkeys([*_walk(early.values(), from_feed), *advance_needs])

        for name, state in trace.states.items():
            self._row(f"state:{name}", state.initial)
        if trace.states:
            plan.error_row = self._new_row(None)
        if feeds:
            plan.feed = self._storing("feed", {}, [signal for signal in later_needs if signal in from_feed], set())
        if early:
            kept = [signal for signal in advance_needs if signal in from_observe]
            plan.observe = self._storing("observe", early, kept, from_feed)
        if late or trace.states or trace.memories:
            plan.advance = self._advancing(late, from_feed | from_observe, substepped=False)
        if trace.states:
            plan.substepped = self._advancing(late, set(), substepped=True)
        for name, initial in trace.commands.items():  # read in place of a controller that the unit lacks
            self._row(f"command:{name}", initial)
        for name, initial in trace.setpoints.items():
            self._row(f"setpoint:{name}", initial)
        for stage in ("feed", "observe", "advance", "substepped"):
            if program := getattr(plan, stage):
                setattr(plan, stage, program._replace(rows=plan.row_count, indexes=len(plan.indexes)))


def _is_computed(signal: Signal) -> bool:
    return bool(signal.varies_with and signal.arguments)


def make_plan(trace: Trace) -> tuple[Plan, dict[int, Signal]]:
    """The plan, and the signal that each row starts from. Other rows start at zero."""
    planner = _Planner(trace)
    planner.run()
    return planner.plan, planner.initial
