"""A calibration with fixed prices, so that tests of the model depend on no clock."""

import numpy as np

from coupling.repartition import repartitioner
from coupling.timing import calibration
from coupling.timing.calibration import Calibration
from coupling.timing.store import Store
from simulator.network.routines import Operation

BLOCK = 2e-8
ENTRY = 1e-9
_SHARES = {"SWEEP": 1, "FORWARD_BUNDLES": 2, "BACKWARD_BUNDLES": 2, "PRODUCT": 0.1}


class Priced(Calibration):
    """All blocks of devices cost the same, as do all entries of a sweep. Caches and overheads cost nothing."""

    def __init__(self, settings):
        super().__init__(settings, Store())

    def kernel(self, program, substeps):
        return {"call": 0.0, "block": BLOCK}

    def rates(self):
        return np.array([[0.0, ENTRY * _SHARES.get(operation.name, 0)] for operation in Operation])

    def overheads(self, exchanges):
        return {"components": 0.0, "network": 0.0, "cut": 0.0}

    def cache_curve(self, size):
        return [{"bytes": 1e5, "network factor": 1.0, "streamed byte": 0.0}]

    def serial_work(self):
        return {"update": 1e-4, "update bus": 1e-8, "tearing": 1e-3, "tearing bus": 1e-6, "recorded value": 1e-8}

    def turns(self):
        return {"step": 1e-4, "bus": 0.0, "crowding": 0.0, "crowding buses": 1e4}

    def measure_turns(self, group, messages):
        pass

    def mixing_seconds(self):
        return 0.0

    def measure_messages(self, group, machines=1, afresh=False):
        return self.known_messages()


def stop_the_clock(patch=setattr):
    """Runs and studies then split and decide by those prices, and at events alone, since no time passes between."""
    for name, priced in vars(Priced).items():
        if not name.startswith("_"):
            patch(Calibration, name, priced)
    patch(calibration, "open_store", Store)  # so that nothing of them reaches the cache
    patch(repartitioner, "perf_counter", lambda: 0.0)
