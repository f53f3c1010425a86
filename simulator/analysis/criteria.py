"""Holds a run to a planner's criteria."""

from __future__ import annotations

from typing import NamedTuple

from gridtear_common.errors import InputError
from gridtear_common.words import counted
from simulator.analysis.limits import Frequencies, Loading
from simulator.analysis.recovery import Recovery
from simulator.analysis.ringing import Ringing
from simulator.analysis.swings import SHORTEST, SOUND, Swings
from simulator.analysis.verdict import Verdict
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.domains.traits import traits_of
from simulator.engine.engine import Engine
from simulator.engine.recording import Watcher
from simulator.events.actions import SetDomain, describe
from simulator.models.relays.relay import FrequencyMeter

LOOK_EVERY = 0.005  # seconds
ROUGH = f"which is rough: a sound fit takes {SOUND:g} s after the last switching"
_DIGITS = 6  # so that rounding errors, which differ by the split, decide nothing
UNITS = {"recovery": "s", "frequency": "Hz", "damping": "", "loading": "", "load_lost": "pu"}


class Criteria(NamedTuple):
    recovery: tuple[float, float] | None = None  # to a share of the first voltage, within so many seconds
    frequency: tuple[float, float] | None = None
    damping: float | None = None
    loading: float | None = None
    load_lost: float | None = None

    @property
    def limits(self) -> dict[str, float]:
        """Of those that are given. That of the frequency is its lower one."""
        limits = self._asdict() | {"recovery": self.recovery and self.recovery[1]}
        limits |= {"frequency": self.frequency and self.frequency[0]}
        return {name: limit for name, limit in limits.items() if limit is not None}

    def check(self, case: Case) -> None:
        if not self.frequency:
            return
        low, high = self.frequency
        if not low < case.grid.frequency < high:
            band = f"the frequency criterion, {low:g} to {high:g} Hz"
            raise InputError(f"{band}, leaves out the grid's own {case.grid.frequency:g} Hz")
        if not any(table.model is FrequencyMeter for table in case.tables):
            raise InputError("the frequency criterion needs the buses' signal 'f', but a model records that name")


class Result(NamedTuple):
    """An entry of `criteria` in run.json."""

    criterion: str
    passes: bool
    value: float | None
    limit: float
    margin: float | None  # negative where it fails
    unit: str
    where: str | None = None
    signal: str | None = None
    at: float | None = None
    note: str = ""


class Judge:
    """Make it at the start of a run. It adds its own watchers, so it needs none of the recorded signals."""

    def __init__(self, engine: Engine, criteria: Criteria) -> None:
        self._engine = engine
        self._criteria = criteria
        self.verdict = Verdict(engine)
        self.warnings: list[str] = []
        self._ringing: Ringing | None = None
        watchers: dict[str, Watcher] = {"verdict": self.verdict}
        if criteria.recovery:
            watchers["recovery"] = self._voltages = Recovery(engine, criteria.recovery[0], LOOK_EVERY)
        if criteria.frequency:
            watchers["frequency"] = self._frequencies = Frequencies(engine, LOOK_EVERY)
        if criteria.damping is not None:
            watchers["damping"] = self._swings = Swings(engine)
            has_phasors = not traits_of(engine.case.settings.domain).has_history
            if has_phasors and len((ringing := Ringing(engine)).buses):
                watchers["ringing"] = self._ringing = ringing
        if criteria.loading is not None:
            self._branches = Loading(engine)
            if unjudged := self._branches.unjudged:
                branches = counted(unjudged, "branch", "branches")
                self.warnings.append(f"for want of a rating, the loading criterion leaves out {branches}")
        engine.add_watchers(watchers)

    def results(self) -> list[Result]:
        """Of a run that has ended, and whose last instant is recorded."""
        if why := self.unreached:
            return self.unjudged(why)
        judges = self._recovery, self._frequency, self._damping, self._loading, self._load_lost
        named = dict(zip(Criteria._fields, judges, strict=True))
        return [named[name](limit) for name, limit in self._criteria.limits.items()]

    @property
    def unreached(self) -> str:
        """Says so if an event is due at the run's last instant, which has the values before it."""
        pending = (action for action in self._engine.pending if not isinstance(action.change, SetDomain))
        late = (describe(action.event) for action in pending if action.at == action.event.at)
        return next((f"the run ends before {event} has any effect" for event in late), "")

    def unjudged(self, why: str = "the run failed") -> list[Result]:
        return [_without_figure(name, limit, False, why) for name, limit in self._criteria.limits.items()]

    def _at_bus(self, result: Result, kind: str, bus: int, at: float) -> Result:
        number = self._engine.case.grid.buses.number[bus]
        return result._replace(where=f"bus {number}", signal=f"{kind}:{number}", at=at)

    def _recovery(self, within: float) -> Result:
        voltages = self._voltages
        result = _measured("recovery", voltages.seconds, within)
        if not voltages.has_recovered:
            result = result._replace(note="it had not recovered by the end")
            if result.passes:
                result = _without_figure("recovery", within, False, "the run ended before it recovered or had to")
        if voltages.slowest == NONE:
            return result
        return self._at_bus(result, "vm", voltages.slowest, min(voltages.recovered_at, self._engine.time))

    def _frequency(self, _: float) -> Result:
        assert self._criteria.frequency
        edges = zip(self._frequencies.extremes.tolist(), self._criteria.frequency, (True, False), strict=True)
        results = []
        for (hertz, time, bus), limit, is_least in edges:
            result = _measured("frequency", hertz, limit, is_least)
            has_moved = result.value != round(self._engine.case.grid.frequency, _DIGITS)
            results.append(self._at_bus(result, "f", int(bus), time) if has_moved else result)
        return min(results, key=lambda result: result.margin or 0.0)

    def _damping(self, least: float) -> Result:
        engine = self._engine
        for label, time in engine.synchronism.losses.items():
            result = _without_figure("damping", least, False, "it lost synchronism")
            return result._replace(where=f"unit {label}", signal=f"speed:{label}", at=round(time, _DIGITS))
        fits = self._swings.fits()
        last_event = self._swings.last_event
        quiet = max((fit.seconds for fit in fits if fit.begun >= (last_event or 0.0)), default=0.0)
        if not quiet:
            note = f"it takes {SHORTEST:g} s without a switching, after the last event, to tell"
            return _without_figure("damping", least, False, note)
        swinging = [(fit.swing, fit) for fit in fits if fit.swing]
        if self._ringing and (ringing := self._ringing.swing(do_rotors_swing=bool(fits[-1].swing))):
            damping = round(ringing.damping, 4)
            if all(damping < round(each.damping, 4) for each, _ in swinging):
                result = _measured("damping", damping, least, is_least=True)
                result = self._at_bus(result, "vm", self._ringing.buses[ringing.source], self._ringing.begun)
                return result._replace(note=f"at {ringing.hertz:.2f} Hz, in the voltage")
        if not swinging:
            return _without_figure("damping", least, True, "nothing swings")
        swing, fit = min(swinging)
        label = engine.case.units.label(engine.synchronism.units[swing.source])
        doubt = f", from only {fit.seconds:g} s, {ROUGH}" if fit.seconds < SOUND else ""
        return _measured("damping", round(swing.damping, 4), least, is_least=True)._replace(
            where=f"unit {label}", signal=f"speed:{label}", at=fit.begun, note=f"at {swing.hertz:.2f} Hz{doubt}"
        )

    def _loading(self, most: float) -> Result:
        if not (highest := self._branches.highest()):
            return _without_figure("loading", most, True, "no branch has a rating")
        share, label = highest
        result = _measured("loading", share, most)
        return result._replace(where=f"branch {label}", signal=f"p:{label}", at=self._engine.time)

    def _load_lost(self, most: float) -> Result:
        aftermath = self._engine.aftermath()
        result = _measured("load_lost", aftermath.load_lost, most)._replace(at=self._engine.time)
        return result if aftermath.worst_bus is None else result._replace(where=f"bus {aftermath.worst_bus}")


def _measured(criterion: str, value: float, limit: float, is_least: bool = False) -> Result:
    margin = round(value - limit if is_least else limit - value, _DIGITS) + 0.0
    return Result(criterion, margin >= 0, round(value, _DIGITS) + 0.0, limit, margin, UNITS[criterion])


def _without_figure(criterion: str, limit: float, passes: bool, note: str) -> Result:
    return Result(criterion, passes, None, limit, None, UNITS[criterion], note=note)
