"""Takes composite loads apart: their feeders join the grid, and their sub-devices the units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtear_common.arrays import Complexes, Integers
from simulator.case.assignments import Fitting, ModelAssignment
from simulator.case.settings import Settings
from simulator.case.tables import check_requirements, real_pairs, site_parameters
from simulator.grid.builder import make_table
from simulator.grid.data import Branches
from simulator.grid.tables import concatenate, take
from simulator.kernels.evaluate import Start
from simulator.kernels.signals import Signal
from simulator.kernels.trace import Feeder, SubDevice
from simulator.models.model import trace_of

_NOTHING = 1e-13  # per unit: what rounding leaves of a power that was handed out in full


def take_apart(fitting: Fitting, settings: Settings) -> None:
    for assigned in fitting.assignments:  # it grows, so a sub-device may be composite too
        trace = trace_of(assigned.model)
        if not (trace.sub_devices and len(assigned)):
            continue
        parameters = site_parameters(fitting.units, assigned.unit, fitting.point.voltage, settings)
        start = Start(trace, len(assigned), parameters | assigned.parameters, {})
        check_requirements(assigned, fitting.units, start)
        nodes = [fitting.units.bus[assigned.unit]]
        for feeder in trace.feeders:
            nodes.append(_add_feeder(fitting, assigned, feeder, nodes[feeder.source], start))
        for sub_device in trace.sub_devices:
            _add_sub_device(fitting, assigned, sub_device, nodes[sub_device.node], start)
        power = fitting.units.power.copy()
        assigned.parameters |= real_pairs(power=power[assigned.unit])  # the model still knows the whole
        power[assigned.unit] = 0
        fitting.units = replace(fitting.units, power=power)


def _complex(start: Start, pair: tuple[Signal, Signal]) -> Complexes:
    return np.asarray(start(pair[0]) + 1j * start(pair[1]))


def _add_feeder(
    fitting: Fitting, assigned: ModelAssignment, feeder: Feeder, source: Integers, start: Start
) -> Integers:
    """Gives the new nodes."""
    grid = fitting.point.grid
    nodes = len(grid.buses) + np.arange(len(assigned))
    impedance = _complex(start, feeder.impedance)
    voltage = _complex(start, feeder.voltage)
    branches = make_table(
        Branches,
        len(assigned),
        from_bus=source,
        to_bus=nodes,
        circuit="FEEDER",
        impedance=impedance,
        reverse_impedance=impedance,
        tap=start(feeder.tap),
        to_shunt=1j * start(feeder.susceptance),
    )
    if feeder.source == 0:
        for row, unit in enumerate(assigned.unit.tolist(), len(grid.branches)):
            fitting.units.feeders.setdefault(unit, []).append(row)
    buses = concatenate([grid.buses, replace(take(grid.buses, source), voltage=voltage)])
    grid = replace(grid, buses=buses, branches=concatenate([grid.branches, branches]))
    fitting.point = replace(fitting.point, grid=grid, voltage=np.append(fitting.point.voltage, voltage))
    fitting.units = replace(fitting.units, grid=grid)
    return nodes


def _add_sub_device(
    fitting: Fitting, assigned: ModelAssignment, sub_device: SubDevice, nodes: Integers, start: Start
) -> None:
    """Where it would draw nothing, it is not there."""
    power = _complex(start, sub_device.power)
    present = ~(np.abs(power) < _NOTHING)
    parents = assigned.unit[present]
    added = len(fitting.units) + np.arange(len(parents))
    fitting.units = fitting.units.extended(
        nodes[present], power=-power[present], is_demand=True, equipment="load", parent=parents
    )
    fitting.units.names.update(dict.fromkeys(added.tolist(), sub_device.name))
    if sub_device.model:
        parameters = {f"record.{name}": start(value)[present] for name, value in sub_device.parameters.items()}
        if "origin" in assigned.parameters:
            parameters["origin"] = assigned.parameters["origin"][present]
        fitting.assignments.append(ModelAssignment(sub_device.model, added, parameters))
