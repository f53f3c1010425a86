"""One calibration for a whole study, whatever happens meanwhile to the one that the machine has stored."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from coupling.mpi.ranks import join_ranks
from coupling.studies.common.study import Study
from coupling.timing.calibration import Calibration
from coupling.timing.prediction import Predictor
from coupling.timing.store import Store, machine
from simulator.case.settings import Settings
from simulator.runtime.rank_group import RankGroup

_STORES: WeakKeyDictionary[Study, Store] = WeakKeyDictionary()


def calibration_of(study: Study, settings: Settings) -> Calibration:
    """A study begins with the machine's, and keeps it with its points. Figures may join it, but none changes."""
    if study not in _STORES:
        kept = study.notes("calibration")
        if kept:
            store = Store()
            store.entries = kept["entries"]
            if kept["machine"] != machine():
                study.warn(f"this study began on another kind of machine ({kept['machine']}); --force starts afresh")
        else:
            store = Calibration(settings).store  # a process reads it once, so no other can change it here
            kept |= {"machine": machine(), "entries": store.entries, "ranks that met": []}
        _STORES[study] = store
        study.figures["calibration"] = lambda: store.name  # once all figures have joined it
    return Calibration(settings, _STORES[study])


def predictor_of(study: Study, settings: Settings, group: RankGroup | None = None) -> Predictor:
    """Messages are measured afresh, but once a study for each count of ranks."""
    calibration = calibration_of(study, settings)
    group = group or join_ranks()[0]
    met = study.notes("calibration")["ranks that met"]
    afresh = group.size not in met
    met += [group.size] * afresh
    return Predictor(calibration, group, afresh)
