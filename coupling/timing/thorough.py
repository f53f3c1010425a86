"""A thorough calibration: everything that a quick one measures, for every model, several times over."""

from __future__ import annotations

import statistics
from pathlib import Path
from time import perf_counter
from typing import Any

from coupling.cases.inputs import settings_of
from coupling.scenario.scenario import Scenario
from coupling.timing.calibration import LARGEST_BYTES, Calibration
from coupling.timing.prediction import Predictor
from coupling.timing.store import FORMAT, Entry, Store, machine, open_store
from coupling.timing.weights import device_seconds
from gridtear_common.errors import GridtearError
from simulator.case.settings import Settings
from simulator.costs.stopwatch import probe
from simulator.domains.traits import traits_of
from simulator.kernels.plan import Plan, make_plan
from simulator.models.library import built_in, load_models
from simulator.models.loads.load import ConstantCurrent, ConstantPower, MixedLoad
from simulator.models.model import Model, trace_of
from simulator.runtime.rank_group import RankGroup

ROUNDS = 5
ENOUGH_SECONDS = 25.0  # no round begins after that long


def plans_of(scenario: Scenario) -> list[Plan]:
    """Of the built-in models and the user's. In EMT a source's kernels depend on its case, and a run times them."""
    models: set[type[Model]] = {*built_in().values(), ConstantCurrent, ConstantPower, MixedLoad}
    models |= {model for path in scenario.models for model in load_models(Path(path)).values()}
    kept = (model for model in models if model.order > 0 or not traits_of(scenario.domain).own_terminals)
    return sorted((make_plan(trace_of(model))[0] for model in kept), key=lambda plan: plan.name)


def measure_in_rounds(
    settings: Settings, group: RankGroup, plans: list[Plan], size: float, rounds: int = ROUNDS
) -> Store:
    """The median of whole calibrations, so that a slow period of the machine spoils none of its figures."""
    begun = perf_counter()
    reference = {"seconds": probe(10_000)}
    found = list[dict[str, Entry]]()
    while not found or (len(found) < rounds and perf_counter() - begun < ENOUGH_SECONDS):
        calibration = Calibration(settings, Store())
        calibration.store.entries["probe"] = reference
        for plan in plans:
            device_seconds(plan, 0, calibration)
        for each in (calibration, calibration.in_emt()) if settings.hybrid else (calibration,):
            each.serial_work()
            each.mixing_seconds()
            each.graph_costs()
            each.overheads(exchanges=True)
            each.cache_curve(size)
        predictor = Predictor(calibration, group)
        if settings.hybrid:
            predictor.measure_turns()
        found.append(calibration.store.entries)
    store = Store()
    for name in {name: None for entries in found for name in entries}:
        measured = [entries[name] for entries in found if name in entries]
        store.entries[name] = {key: statistics.median(each[key] for each in measured) for key in measured[0]}
    return store


def calibrate(scenario: Scenario, group: RankGroup) -> dict[str, Any]:
    """Replace the stored calibration, and give its main figures in seconds."""
    settings = settings_of(scenario)
    plans = plans_of(scenario)
    store = open_store()
    if not store.save():
        raise GridtearError(f"cannot write {store.path}: set GRIDTEAR_CACHE to a folder that can be written")
    store.adopt(measure_in_rounds(settings, group, plans, LARGEST_BYTES))
    calibration = Calibration(settings, store)
    operations = calibration.operations()
    messages = Predictor(calibration, group).messages
    network = {
        "nonzero of a dense factor": operations["sweep"],
        "bundle of a sparse factor's nonzeros": (operations["forward_bundles"] + operations["backward_bundles"]) / 2,
        "double of a dense product": operations["product"],
        "link of a small grid": calibration.graph_costs()["link"],
        "recorded value": calibration.serial_work()["recorded value"],
        "bus, torn and factorised": calibration.serial_work()["tearing bus"],
    }
    if messages:
        network |= {f"message among {group.size} ranks": messages["latency"], "double in a message": messages["double"]}
    return {
        "format": FORMAT,
        "machine": machine(),
        "file": str(store.path),
        "devices": {plan.name: device_seconds(plan, 0, calibration) for plan in plans},
        "network": network,
        "caches": calibration.cache_curve(LARGEST_BYTES),
    }
