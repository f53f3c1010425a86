"""A RAW file's converters, FACTS devices and induction machines, as injections that stand in for them.

The powers worked out here are estimates. Where the file is solved, the power flow reads the true ones off its voltages.
"""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Array, Complexes, Floats
from simulator.grid.builder import GridBuilder
from simulator.grid.readers.psse.rows import RawFile, Rows


def add_devices(file: RawFile, builder: GridBuilder) -> None:
    links = _add_two_terminal(file, builder) + _add_voltage_source(file, builder) + _add_multi_terminal(file, builder)
    builder.warn("HVDC links are fixed injections at their terminals", links)
    _add_facts(file, builder)
    _add_induction_machines(file, builder)
    _add_user_devices(file, builder)


def _current_for(power: Floats, voltage: Floats, resistance: Floats) -> Floats:
    """The current I at which (voltage + resistance * I) * I is the power."""
    return 2 * power / (voltage + np.sqrt(voltage**2 + 4 * resistance * power))


def _commutated_power(rows: Rows, power: Array, current: Array, voltage: Array) -> Complexes:
    """What a line-commutated converter draws, in MVA, once its tap changer has brought it to its smallest angle."""
    bridges = rows.numbers(1, "the number of bridges", 1)
    angle = np.radians(rows.numbers(3, "the smallest angle", 0))
    drop = 3 / np.pi * bridges * rows.numbers(5, "XC", 0) * current
    no_load_voltage = (voltage + drop) / np.cos(angle)
    end = np.arccos(np.clip(np.cos(angle) - 2 * drop / no_load_voltage, -1, 1))  # of the overlap
    overlapping = (2 * (end - angle) + np.sin(2 * angle) - np.sin(2 * end)) / (np.cos(2 * angle) - np.cos(2 * end))
    return power + 1j * abs(power) * np.where(end - angle > 1e-6, overlapping, np.tan(angle))


def _add_two_terminal(file: RawFile, builder: GridBuilder) -> list[str]:
    running = file.rows("two-terminal DC").codes(1, "MDC", 0, range(3)) != 0
    head, rectifier, inverter = (file.rows("two-terminal DC", line).only(running) for line in range(3))
    resistance = head.numbers(2, "RDC")
    demand = head.numbers(3, "SETVL")
    scheduled = head.numbers(4, "VSCHD")
    head.refuse(scheduled <= 0, "VSCHD of the DC line must be positive")
    compounding = head.numbers(6, "RCOMP", 0)  # the inverter holds its voltage plus this times the current
    by_power = _current_for(abs(demand), scheduled, np.where(demand > 0, resistance, 0) - compounding)
    current = np.where(head.integers(1, "MDC") == 1, by_power, abs(demand) / 1000)
    received = scheduled - compounding * current
    sent = received + resistance * current
    for rows, sign, voltage in ((rectifier, 1, sent), (inverter, -1, received)):
        power = _commutated_power(rows, sign * voltage * current, current, voltage)
        builder.add_estimated_loads(rows.buses(0, builder), power / file.base_mva)
    return head.texts(0)


def _add_voltage_source(file: RawFile, builder: GridBuilder) -> list[str]:
    running = file.rows("VSC").codes(1, "MDC", 1, range(2)) != 0
    for line in (1, 2):
        running &= file.rows("VSC", line).codes(1, "TYPE", 0, range(3)) != 0
    head, *ends = (file.rows("VSC", line).only(running) for line in range(3))
    sets_power = np.array([rows.integers(1, "TYPE") == 2 for rows in ends])
    head.refuse(
        sets_power.sum(axis=0) != 1, "one converter of a VSC line must hold the DC voltage, the other the power"
    )
    setting = np.array([rows.numbers(3, "DCSET") for rows in ends])
    fed = (setting * sets_power).sum(axis=0)
    voltage = (setting * ~sets_power).sum(axis=0)
    head.refuse(voltage <= 0, "the DC voltage of the VSC line must be positive")
    current = abs(fed) / voltage
    losses = head.numbers(2, "RDC", 0) * current**2
    for rows in ends:
        converter_loss = rows.numbers(5, "ALOSS", 0) + rows.numbers(6, "BLOSS", 0) * 1000 * current
        losses += np.maximum(converter_loss, rows.numbers(7, "MINLOSS", 0)) / 1000
    for rows, is_setter in zip(ends, sets_power, strict=True):
        bus = rows.buses(0, builder)
        drawn = np.where(is_setter, -fed, fed + losses)
        holds_voltage = rows.codes(2, "MODE", 1, range(1, 3)) == 1
        setpoint = rows.numbers(4, "ACSET", 1)
        reactive = np.where(holds_voltage, 0, -abs(drawn) * np.sqrt(1 - setpoint**2) / setpoint)
        loads = builder.add_estimated_loads(bus, (drawn + 1j * reactive) / file.base_mva)
        remote = builder.find(rows.integers(13, "REMOT", 0))
        builder.add_regulators(
            np.where(remote < 0, bus, remote)[holds_voltage],
            load=loads[holds_voltage],
            voltage=setpoint[holds_voltage],
            lowest=rows.numbers(12, "MINQ", -9999)[holds_voltage] / file.base_mva,
            highest=rows.numbers(11, "MAXQ", 9999)[holds_voltage] / file.base_mva,
            share=rows.numbers(file.column(14, 14, 15), "RMPCT", 100)[holds_voltage],
        )
    return head.texts(0)


def _add_multi_terminal(file: RawFile, builder: GridBuilder) -> list[str]:
    """On each pole one converter holds the voltage and balances the others. The estimate has no DC losses."""
    head = file.rows("multi-terminal DC")
    mode = head.codes(4, "MDC", 0, range(3))
    counts = abs(head.integers(1, "NCONV", 0))
    holders = np.array([head.integers(5, "VCONV", 0), head.integers(7, "VCONVN", 0)])
    for link in np.flatnonzero(mode):
        rows = Rows(file.path, "converter", file.records["multi-terminal DC"][link][1 : 1 + counts[link]])
        setting = rows.numbers(12, "SETVL", 0)
        negative = rows.numbers(15, "CNVCOD", 1) < 0
        bus = rows.buses(0, builder)
        power = np.zeros(len(rows))
        voltage = np.zeros(len(rows))
        for pole, holder in zip((~negative, negative), holders[:, link], strict=True):
            holds = pole & (builder.buses.number[bus] == holder)
            rows.refuse(pole & ~(holds & (setting != 0)).any(), "no converter holds the voltage of this DC pole")
            if pole.any():
                voltage[pole] = abs(setting[holds]).max()
                power[pole] = setting[pole] * (1 if mode[link] == 1 else voltage[pole] / 1000)
                power[holds] = -power[pole & ~holds].sum() / holds.sum()
        builder.add_estimated_loads(bus, _commutated_power(rows, power, abs(power) / voltage, voltage) / file.base_mva)
    return head.only(mode != 0).texts(0)


def _add_facts(file: RawFile, builder: GridBuilder) -> None:
    rows = file.rows("FACTS")
    base = file.base_mva
    rows = rows.only(rows.codes(3, "MODE", 1, range(9)) != 0)
    bus = rows.buses(1, builder)
    mode = rows.integers(3, "MODE", 1)
    in_series = rows.integers(2, "J", 0) != 0
    is_branch = in_series & ((mode == 2) | (mode == 3))  # bypassed, or held at an impedance
    transfer = np.where(in_series & ~is_branch, rows.pairs(4, "PDES", "QDES"), 0) / base
    loads = builder.add_estimated_loads(bus, transfer.real)
    rating = rows.numbers(7, "SHMX", 9999) / base
    remote = builder.find(rows.integers(19, "REMOT", 0))
    shunted = rating > 0
    builder.add_regulators(
        np.where(remote < 0, bus, remote)[shunted],
        load=loads[shunted],
        voltage=rows.numbers(6, "VSET", 1)[shunted],
        lowest=-rating[shunted],
        highest=rating[shunted],
        share=rows.numbers(14, "RMPCT", 100)[shunted],
    )
    transferring = in_series & ~is_branch
    builder.add_estimated_loads(rows.only(transferring).buses(2, builder), -transfer[transferring])
    impedance = np.where(mode == 3, rows.pairs(16, "SET1", "SET2"), 0)[is_branch]
    builder.add_branches(bus[is_branch], rows.only(is_branch).buses(2, builder), circuit="FACTS", impedance=impedance)
    builder.warn("FACTS devices keep the injection or impedance that the power flow gives them", rows.texts(0))


def _add_induction_machines(file: RawFile, builder: GridBuilder) -> None:
    rows = file.rows("induction machine")
    rows = rows.only(rows.status(2))
    bus = rows.buses(0, builder)
    rating = rows.numbers(10, "MBASE", file.base_mva)
    rows.refuse(rating <= 0, "MBASE of the induction machine must be positive")
    power = rows.numbers(13, "PSET", 0) / rating
    # The magnetising and leakage reactances at nominal voltage. Zero stands for PSS/E's typical machine.
    magnetising = rows.numbers(21, "XM", 0)
    rotor = rows.numbers(23, "X1", 0)
    leakage = rows.numbers(20, "XA", 0) + rotor
    reactive = 1 / np.where(magnetising > 0, magnetising, 2.5) + np.where(leakage > 0, leakage, 0.15) * power**2
    builder.add_estimated_loads(bus, (power + 1j * reactive) * rating / file.base_mva)
    builder.warn("induction machines are loads, at buses", builder.buses.number[bus])


def _add_user_devices(file: RawFile, builder: GridBuilder) -> None:
    running = file.rows("GNE", 1).numbers(0, "the status", 1) != 0
    rows = file.rows("GNE").only(running)
    terminals = rows.integers(2, "NTERM", 1)
    for terminal in range(terminals.max(initial=0)):
        builder.add_estimated_loads(rows.only(terminals > terminal).buses(3 + terminal, builder), 0)
    builder.warn("GNE devices draw what a solved file's voltages imply, and otherwise nothing", rows.texts(0))
