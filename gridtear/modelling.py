"""What a model of your own is written with. docs/models.md explains it."""

# ruff: noqa: E402
from gridtear_common.packages import claim

claim("simulator")

from simulator.kernels.functions import (
    atan2,
    clamp,
    cos,
    deadband,
    exp,
    inverse,
    log,
    maximum,
    minimum,
    power,
    sin,
    sqrt,
    start,
    where,
)
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Signal
from simulator.kernels.trace import Element
from simulator.models.blocks import UNLIMITED, Blocks
from simulator.models.exciters.exciter import Exciter
from simulator.models.governors.governor import Governor
from simulator.models.loads.composite import CompositeLoad, Node
from simulator.models.loads.load import Load
from simulator.models.machines.machine import Machine
from simulator.models.model import Label, Parameter, parameter
from simulator.models.relays.relay import BranchRelay, BusRelay, GeneratorRelay, LoadRelay, Meter, ShuntRelay
from simulator.models.source import Source
from simulator.models.stabilisers.stabiliser import Stabiliser

__all__ = [
    "UNLIMITED",
    "Blocks",
    "BranchRelay",
    "BusRelay",
    "CompositeLoad",
    "Element",
    "Exciter",
    "GeneratorRelay",
    "Governor",
    "Label",
    "Load",
    "LoadRelay",
    "Machine",
    "Meter",
    "Node",
    "Parameter",
    "Phasor",
    "ShuntRelay",
    "Signal",
    "Source",
    "Stabiliser",
    "atan2",
    "clamp",
    "cos",
    "deadband",
    "exp",
    "inverse",
    "log",
    "maximum",
    "minimum",
    "parameter",
    "power",
    "sin",
    "sqrt",
    "start",
    "where",
]
