"""All that defines a run. A field of `Scenario` is at once a key of scenario files and a flag of `gridtear run`."""

# ruff: noqa: RUF009 - `_key` makes a dataclass field
from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from coupling.scenario import change_keys, criteria_keys, grounding_keys, keys, load_keys
from coupling.scenario.event_keys import checked_event
from coupling.scenario.setup import Setup
from gridtear_common.errors import InputError, some, unknown
from simulator.case.settings import Hybrid
from simulator.domains.traits import DEFAULT_DOMAIN, DOMAINS, HYBRID, traits_of
from simulator.events.clock import SNAP, steps_to_reach
from simulator.events.kinds import EndEmt, Event, StartEmt

MOST_STEPS = 2_000_000_000
MOST_EVENTS = 100_000
MOST_RANKS = 4096
MOST_PARTS = 65_536
HYBRID_KEYS = ("emt_buses", "emt_around", "emt_step")
WAVEFORM_KINDS = ("v", "i", "ig", "isc")
_POLICY = keys.name_or_object("decide", keys.choice("never", "always", "auto"))
_HERTZ = keys.number("a positive number of hertz", lambda value: value > 0, "HZ")


def _key(kind: keys.Kind, default: Any, meaning: str, kw_only: bool = False) -> Any:
    """A new key is `kw_only`, so that the others keep their places as arguments."""
    return field(default=default, kw_only=kw_only, metadata={"kind": kind, "meaning": meaning})


@dataclass(frozen=True)
class Scenario:
    """A grid, what happens to it, and how to simulate that. docs/scenarios.md describes every key."""

    grid: str | Path = _key(keys.path("INPUT"), MISSING, "a grid file, or the name of a pandapower network")
    dynamics: str | Path | Sequence[str | Path] | None = _key(
        keys.one_or_several(keys.path("FILE.dyr")), None, "dynamic data; files add up (default: typical machines)"
    )
    models: Sequence[str | Path] = _key(keys.several(keys.path("FILE.py")), (), "a Python file of your own models")
    change: Sequence[Mapping[str, Any]] = _key(
        change_keys.CHANGES, (), "set a model's parameter, or a dispatch or status, after the scenario's", kw_only=True
    )
    skip_unsupported: bool = _key(keys.SWITCH, False, "warn of DYR models that gridtear lacks, and go on")
    protection: str = _key(
        keys.choice("file", "typical", "none"), "file", "the DYR file's relays, typical ones too, or none", kw_only=True
    )
    loads: str = _key(keys.choice("impedance", "current", "power"), "impedance", "how loads follow voltage")
    load_mix: Mapping[str, float] | None = _key(
        load_keys.MIX, None, "in place of loads: shares of P and Q that become current and impedance", kw_only=True
    )
    load_parts: str = _key(
        keys.choice("keep", "convert"), "keep", "a load's own current and admittance parts", kw_only=True
    )
    reactive_limits: bool | None = _key(keys.SWITCH, None, "hold generators to their reactive limits in the power flow")
    adjust_taps: bool = _key(keys.SWITCH, False, "the power flow moves taps to hold their voltages", kw_only=True)
    adjust_shunts: bool = _key(keys.SWITCH, False, "the power flow moves switched shunts likewise", kw_only=True)
    frequency: float | None = _key(_HERTZ, None, "of a grid whose file states none", kw_only=True)
    until: float = _key(keys.SECONDS, 10.0, "the time at which the run ends")
    step: float | None = _key(keys.SECONDS, None, "the time step (default: 0.005, or 0.00005 in EMT)")
    step_control: str = _key(
        keys.choice("auto", "fixed"), "auto", "divide a step whose error is too large, or only warn", kw_only=True
    )
    domain: str = _key(keys.choice(*DOMAINS), DEFAULT_DOMAIN, "phasors, three-phase waveforms, or those in regions")
    emt_buses: Sequence[int] = _key(keys.BUSES, (), "hybrid: the buses that start in EMT", kw_only=True)
    emt_around: Mapping[str, int] | None = _key(
        keys.AROUND, None, "hybrid: a region in EMT, at least so many branches deep around a bus", kw_only=True
    )
    emt_step: float | None = _key(keys.SECONDS, None, "hybrid: the regions' time step (default: 0.00005)", kw_only=True)
    method: str | None = _key(keys.choice("heun", "euler", "adams"), None, "the integrator (default: heun; EMT: adams)")
    network: str = _key(keys.choice("sparse", "dense"), "sparse", "dense does the arithmetic that the paper counts")
    cut: str = _key(
        keys.choice("auto", "central", "distributed"), "auto", "solve the cut on rank 0, or on all ranks", kw_only=True
    )
    lines: str = _key(keys.choice("pi", "wave"), "pi", "EMT: long lines as sections or travelling waves", kw_only=True)
    sequence: str | Path | None = _key(keys.path("FILE.seq"), None, "PSS/E's data for unbalanced faults", kw_only=True)
    zero_impedance_ratio: float = _key(grounding_keys.RATIO, 3.0, "Z0 / Z1 of lines that have no Z0")
    zero_charging_ratio: float = _key(keys.NOT_NEGATIVE, 0.6, "B0 / B1 of lines that have no B0")
    winding: str = _key(grounding_keys.WINDING, "YNyn", "the connection of transformers that have none")
    machine_neutral: str = _key(keys.choice("grounded", "isolated"), "grounded", "the star point of machines")
    load_neutral: str = _key(keys.choice("grounded", "isolated"), "grounded", "the star point of loads")
    zero_sequence: Sequence[Mapping[str, Any]] = _key(grounding_keys.BRANCHES, (), "one branch's zero sequence")
    ranks: int | None = _key(keys.whole(1, MOST_RANKS, "R"), None, "MPI ranks to start (default: the fastest)")
    parts: int | None = _key(keys.whole(1, MOST_PARTS, "P"), None, "parts to tear into (default: one a rank)")
    split: str | Path | None = _key(keys.path("FILE.json"), None, "use this split instead of annealing one")
    objective: str | None = _key(keys.TEXT, None, "what the split minimises (default: step-time)")
    sampler: Any = _key(keys.name_or_object("sample", keys.TEXT), None, "what samples the QUBO")
    sampler_option: Sequence[str] = _key(
        keys.several(replace(keys.TEXT, metavar="KEY=VALUE")),
        (),
        "an option of the sampler, such as num_reads=100; may be repeated",
        kw_only=True,
    )
    qpu_seconds: float | None = _key(keys.SECONDS, None, "the most QPU access time to spend in all", kw_only=True)
    seed: int = _key(keys.whole(0, 2**31 - 1), 0, "of the sampler's random numbers")
    repartition: Any = _key(_POLICY, "never", "when to split again during the run")
    record: Sequence[str] | None = _key(keys.several(keys.PATTERN), None, "signals to keep (default: vm:* and speed:*)")
    record_every: float | None = _key(keys.SECONDS, None, "seconds between recorded rows (default: every step)")
    criteria: Mapping[str, Any] | None = _key(
        criteria_keys.CRITERIA,
        None,
        "limits to judge by: recovery, frequency, damping, loading, load_lost",
        kw_only=True,
    )
    out: str | Path | None = _key(keys.path("DIR"), None, "the folder for the results")
    csv: bool = _key(keys.SWITCH, False, "write traces.csv too")
    comtrade: bool = _key(keys.SWITCH, False, "write the traces as COMTRADE too: traces.cfg and traces.dat")
    checkpoint_every: float | None = _key(keys.SECONDS, None, "simulated seconds between checkpoints")
    resume: bool = _key(keys.SWITCH, False, "go on with the run in the folder")
    force: bool = _key(keys.SWITCH, False, "replace the run in the folder")
    events: Sequence[Event] = ()
    # Where a key or an event was written, as "fault.toml, line 4", for messages.
    _origins: Mapping[str | Event, str] = field(default_factory=dict, compare=False, repr=False)
    # Set for work that goes on from a folder, whose case is then built as it was at first.
    _setup: Setup | None = field(default=None, compare=False, repr=False, kw_only=True)
    # The events of a screen's list, which its one case must be fit for.
    _listed: Sequence[Event] = field(default=(), compare=False, repr=False, kw_only=True)
    # Warnings of what a hybrid scenario has lost by being run in one domain.
    _unused: Sequence[str] = field(default=(), compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        for name, key in KEYS.items():
            value = getattr(self, name)
            if value is not None or key.default is not None:
                object.__setattr__(self, name, kind_of(name).check(name, value))
        if self.load_mix is not None and self.loads != KEYS["loads"].default:
            raise InputError(load_keys.BOTH_GIVEN)
        if not isinstance(self.events, list | tuple):
            raise keys.refuse("events", "a list of events", self.events)
        if len(self.events) > MOST_EVENTS:
            raise InputError(f"{len(self.events):,} events are more than the limit of {MOST_EVENTS:,}")
        object.__setattr__(self, "events", tuple(checked_event(event) for event in self.events))


KEYS = {key.name: key for key in fields(Scenario) if key.metadata}


def kind_of(name: str) -> keys.Kind:
    """How a key is checked, and read from a flag."""
    return KEYS[name].metadata["kind"]


def dynamics_of(scenario: Scenario) -> list[str | Path]:
    given = scenario.dynamics
    return [given] if isinstance(given, str | Path) else list(given or ())


def step_of(scenario: Scenario) -> float:
    return scenario.step or traits_of(scenario.domain).default_step


def hybrid_of(scenario: Scenario) -> Hybrid | None:
    if scenario.domain != HYBRID:
        return None
    usual = traits_of("emt")
    around = scenario.emt_around
    return Hybrid(
        tuple(sorted(set(scenario.emt_buses))),
        (around["bus"], around["depth"]) if around else None,
        scenario.emt_step or usual.default_step,
        scenario.method or usual.default_method,
        scenario.lines,
    )


def finest_step_of(scenario: Scenario) -> float:
    if scenario.domain == HYBRID:
        return scenario.emt_step or traits_of("emt").default_step
    return step_of(scenario)


def has_waveforms(scenario: Scenario) -> bool:
    """Whether any of the grid may run in EMT."""
    return scenario.domain == HYBRID or traits_of(scenario.domain).has_history


def reached_at(scenario: Scenario, time: float) -> float:
    """Where a run stands once it has advanced to a time. A network with a history takes only whole steps."""
    step = finest_step_of(scenario)
    return steps_to_reach(time, step) * step if has_waveforms(scenario) else time


def method_of(scenario: Scenario) -> str:
    return scenario.method or traits_of(scenario.domain).default_method


def blame(scenario: Scenario, subject: str | Event, problem: object) -> InputError:
    """An error about a key or an event, with its line if it came from a file."""
    origin = scenario._origins.get(subject)
    return InputError(f"{origin}: {problem}" if origin else str(problem))


def overridden(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """`events` take the place of the scenario's own, and those of `event` come after them."""
    if "event" in changes:
        changes = dict(changes)
        added = keys.several(keys.Kind(lambda _, event: checked_event(event))).check("event", changes.pop("event"))
        changes["events"] = (*changes.get("events", scenario.events), *added)
    for name in changes:
        if name not in KEYS and name != "events":
            raise unknown("key", name, [*KEYS, "events"])
    if changes.get("load_mix") is not None:  # either of the two overrides both
        if "loads" in changes:
            raise InputError(load_keys.BOTH_GIVEN)
        changes = {**changes, "loads": KEYS["loads"].default}
    elif "loads" in changes:
        changes = {**changes, "load_mix": None}
    if "change" in changes:  # these override value by value
        changes = {**changes, "change": (*scenario.change, *kind_of("change").check("change", changes["change"]))}
    origins = {subject: origin for subject, origin in scenario._origins.items() if subject not in changes}
    changed = replace(scenario, **changes, _origins=origins)
    return _in_one_domain(changed, changes) if scenario.domain == HYBRID and changed.domain != HYBRID else changed


def _in_one_domain(scenario: Scenario, given: Mapping[str, Any]) -> Scenario:
    """A hybrid scenario whose domain is overridden, as it is to compare the domains. What is `given` too stays."""
    events = [event for event in scenario.events if not isinstance(event, StartEmt | EndEmt)]
    changes: dict[str, Any] = {"events": events, **{name: KEYS[name].default for name in HYBRID_KEYS}}
    unused = _hybrid_keys_set(scenario)
    unused += ["its start-emt and end-emt events"] * (len(events) < len(scenario.events))
    origins = dict(scenario._origins)
    if not has_waveforms(scenario):
        if scenario.lines == "wave" and "lines" not in given:
            changes["lines"] = "pi"
            unused.append('lines = "wave"')
        waves = [each for each in scenario.record or () if each.partition(":")[0].lower() in WAVEFORM_KINDS]
        if waves and "record" not in given:
            changes["record"] = [each for each in scenario.record or () if each not in waves] or None
            unused.append(f"the waveforms in record ({some(waves)})")
    elif "step" not in given:
        changes["step"] = scenario.emt_step
        origins["step"] = origins.get("emt_step", "")
        unused = [name for name in unused if name != "emt_step"] + ["step, for emt_step"] * bool(scenario.step)
    warning = f"with the whole grid in {scenario.domain.upper()}, this of the hybrid scenario is left unused"
    return replace(scenario, **changes, _origins=origins, _unused=[f"{warning}: {'; '.join(unused)}"] * bool(unused))


def _hybrid_keys_set(scenario: Scenario) -> list[str]:
    return [name for name in HYBRID_KEYS if getattr(scenario, name) != KEYS[name].default]


def check_domain(scenario: Scenario) -> None:
    """Refuse keys that the domain cannot take."""
    key = "lines"
    try:
        if hybrid := hybrid_of(scenario):
            key = "emt_step" if scenario.emt_step else "step"
            if step_of(scenario) / hybrid.step > MOST_STEPS:
                raise InputError(f"a step holds more than the limit of {MOST_STEPS:,} times emt_step")
            hybrid.steps_in(step_of(scenario))
            return
        traits_of(scenario.domain).check_lines(scenario.lines)
        for key in _hybrid_keys_set(scenario):
            raise InputError(f'{key} needs domain = "hybrid", but the domain is "{scenario.domain}"')
    except InputError as error:
        raise blame(scenario, key, error) from None


def check_event(scenario: Scenario, event: Event) -> None:
    if event.at > scenario.until + SNAP * step_of(scenario):
        raise blame(scenario, event, f"the event at {event.at:g} s is after the end of the run, {scenario.until:g} s")


def check_together(scenario: Scenario) -> None:
    """Refuse keys that are each sound but contradict each other. Flags may mend that, so it comes after them."""
    step = step_of(scenario)
    if step > scenario.until:
        raise blame(scenario, "step", f"the step, {step:g} s, is longer than the run, {scenario.until:g} s")
    if scenario.until / (finest := finest_step_of(scenario)) > MOST_STEPS:
        problem = f"{scenario.until:g} s in steps of {finest:g} s is more than the limit of {MOST_STEPS:,} steps"
        raise blame(scenario, "until", problem)
    if scenario.resume and scenario.force:
        raise InputError("resume goes on with a run and force replaces it: choose one")
    check_domain(scenario)
    for event in scenario.events:
        check_event(scenario, event)
