"""A stand-in for Ocean's `Client` alone. The real `DWaveSampler` and `StructuredSolver` above it check and encode each
problem, and decode each answer. Nothing is sent anywhere.
"""

import base64
import json
from types import SimpleNamespace

import dimod
import numpy as np
from dwave.cloud.solver import StructuredSolver
from dwave.cloud.testing import mocks
from dwave.samplers import SteepestDescentSolver
from dwave.system.testing import MockDWaveSampler


class Leap:
    """A Pegasus chip that goes downhill, and charges by Ocean's model of an Advantage. It first raises `failures`."""

    def __init__(self, size=4):
        self.requests = []  # that were answered
        self.seconds = 0.0
        self.failures = []
        self.opened = self.closed = 0
        self.config = SimpleNamespace(solver={})
        stated = MockDWaveSampler(topology_type="pegasus", topology_shape=[size]).properties
        stated["parameters"]["reinitialize_state"] = ""
        stated |= {"chip_id": "mock", "problem_timing_data": mocks.qpu_problem_timing_data("advantage")}
        self.solver = StructuredSolver(self, mocks.qpu_pegasus_solver_data(size, **stated))

    def install(self, patch):
        patch("dwave.cloud.Client.from_config", self._open)
        patch("dwave.cloud.config.load_config", lambda: {"token": "for the stand-in"})
        patch("partitioner.samplers.service.WAITS", (0.0, 0.0, 0.0))
        return self

    def _open(self, **_):
        self.opened += 1
        return self

    def close(self):
        self.closed += 1

    def get_solvers(self, **_):
        return [self.solver]

    def _submit(self, body, future):
        assert self.opened > self.closed
        if failure := self.failures and self.failures.pop(0):
            future._set_exception(failure)
            return
        request = json.loads(body.result())
        model = self._model(request["data"])
        qubits = sorted(model.variables)
        asked = request["params"]
        states = {}
        if "initial_state" in asked:
            states["initial_states"] = ([[asked["initial_state"][qubit] for qubit in qubits]], qubits)
            states["initial_states_generator"] = "tile"
        found = SteepestDescentSolver().sample(model, asked["num_reads"], seed=len(self.requests), **states).aggregate()
        microseconds = float(self.solver.estimate_qpu_access_time(len(qubits), **asked))
        self.requests.append(SimpleNamespace(model=model, **asked))
        self.seconds += microseconds / 1e6
        spins = found.record.sample[:, [found.variables.index(qubit) for qubit in qubits]]
        arrays = {
            "active_variables": np.array(qubits, "<i4"),
            "num_occurrences": found.record.num_occurrences.astype("<i4"),
            "energies": found.record.energy.astype("<f8"),
            "solutions": np.packbits(spins > 0, axis=1),
        }
        answer = {name: base64.b64encode(array.tobytes()).decode() for name, array in arrays.items()}
        answer |= {"format": "qp", "num_variables": self.solver.num_qubits, "timing": {"qpu_access_time": microseconds}}
        future._set_message({"type": "ising", "answer": answer})

    def _model(self, data):
        fields = dict(zip(self.solver.properties["qubits"], np.frombuffer(base64.b64decode(data["lin"])), strict=True))
        fields = {qubit: field for qubit, field in fields.items() if not np.isnan(field)}
        couplers = [pair for pair in self.solver.properties["couplers"] if pair[0] in fields and pair[1] in fields]
        couplings = zip(map(tuple, couplers), np.frombuffer(base64.b64decode(data["quad"])), strict=True)
        return dimod.BQM(fields, {pair: coupling for pair, coupling in couplings if coupling}, 0, "SPIN")
