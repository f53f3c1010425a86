"""Changes that a later gridtear may bring, made to this one."""

from dataclasses import dataclass, fields, make_dataclass

from coupling.scenario import event_keys, files, keys
from coupling.scenario.scenario import KEYS, Scenario, _key
from gridtear.modelling import Governor, Parameter
from simulator.events.kinds import KINDS, Fault, ScaleLoad, TripBranch
from simulator.models.library import built_in


class LATER(Governor):
    droop: Parameter

    def mechanical_power(self):
        return self.lag("valve", self.setpoint("pref", self.wanted("pm")) - self.slip / self.droop, 0.2)


def add_model(monkeypatch):
    monkeypatch.setitem(built_in(), "LATER", LATER)


def add_key(monkeypatch):
    """`manner`, which is "new" by default, and "old" or "odd" if asked."""
    key = _key(keys.choice("new", "old", "odd"), "new", "a later key", kw_only=True)
    later = make_dataclass("Scenario", [("manner", str, key)], bases=(Scenario,), frozen=True)
    monkeypatch.setitem(KEYS, "manner", fields(later)[-1])
    monkeypatch.setattr(files, "Scenario", later)


def change_events(monkeypatch):
    """A fault gains `arc`, and events print otherwise."""

    @dataclass(frozen=True)
    class ArcingFault(Fault):
        arc: float = 0.0

    monkeypatch.setitem(KINDS, "fault", ArcingFault)
    monkeypatch.setitem(event_keys._KINDS_OF_KEYS, "arc", keys.NOT_NEGATIVE)
    for kind in (TripBranch, ScaleLoad):
        monkeypatch.setattr(kind, "__repr__", lambda event: f"<at {event.at}>")


def change_everything(monkeypatch):
    add_model(monkeypatch)
    add_key(monkeypatch)
    change_events(monkeypatch)
