"""Split a power grid by annealing a QUBO, and simulate its dynamics in parallel. docs/api.md is the manual.

Each name is imported when it is first used, so that `import gridtear` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridtear_common.packages import claim

if TYPE_CHECKING:
    from coupling.repartition.policies import Situation as Situation
    from coupling.run.results import Results as Results
    from coupling.run.simulation import Simulation as Simulation
    from coupling.run.simulation import cost_graph as cost_graph
    from coupling.run.simulation import run as run
    from coupling.scenario.scenario import Scenario as Scenario
    from gridtear_common.errors import ComputationError as ComputationError
    from gridtear_common.errors import GridtearError as GridtearError
    from gridtear_common.errors import InputError as InputError
    from partitioner import Balance as Balance
    from partitioner import CostGraph as CostGraph
    from partitioner import Objective as Objective
    from partitioner import Split as Split
    from partitioner import make_sampler as make_sampler
    from partitioner import partition as partition
    from partitioner.objectives.qubo import qubo as qubo
    from simulator.events.kinds import CloseBranch as CloseBranch
    from simulator.events.kinds import CloseGenerator as CloseGenerator
    from simulator.events.kinds import EndEmt as EndEmt
    from simulator.events.kinds import Fault as Fault
    from simulator.events.kinds import ScaleLoad as ScaleLoad
    from simulator.events.kinds import StartEmt as StartEmt
    from simulator.events.kinds import StepReference as StepReference
    from simulator.events.kinds import SwitchShunt as SwitchShunt
    from simulator.events.kinds import TripBranch as TripBranch
    from simulator.events.kinds import TripBus as TripBus
    from simulator.events.kinds import TripGenerator as TripGenerator
    from simulator.events.kinds import TripLoad as TripLoad

_NAMES = {
    "coupling.repartition.policies": "Situation",
    "coupling.run.results": "Results",
    "coupling.scenario.scenario": "Scenario",
    "coupling.run.simulation": "Simulation cost_graph run",
    "gridtear_common.errors": "ComputationError GridtearError InputError",
    "partitioner": "Balance CostGraph Objective Split make_sampler partition",
    "partitioner.objectives.qubo": "qubo",
    "simulator.events.kinds": (
        "CloseBranch CloseGenerator EndEmt Fault ScaleLoad StartEmt StepReference SwitchShunt "
        "TripBranch TripBus TripGenerator TripLoad"
    ),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = sorted(_HOMES)
_NEEDED = {"partitioner": ["partitioner"], "simulator": ["simulator"], "coupling": ["partitioner", "simulator"]}

claim("coupling")
__version__: str = import_module("coupling.versions").VERSION


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridtear' has no attribute {name!r}")
    claim(*_NEEDED.get(_HOMES[name].partition(".")[0], []))
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
