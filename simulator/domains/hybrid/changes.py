"""A change to the whole grid, as the regions' own case has it."""

from __future__ import annotations

from gridtear_common.errors import ComputationError
from simulator.case.units import NONE
from simulator.domains.hybrid.excerpt import Excerpt
from simulator.events.actions import (
    Change,
    FaultedLine,
    MoveSetpoint,
    MoveShunt,
    MoveTap,
    ScaleUnits,
    SetBranches,
    SetFault,
    SetShunt,
    SetUnit,
    ShedLoad,
)
from simulator.events.orders import Raised
from simulator.grid.lookup import LinePoint


def within(excerpt: Excerpt, change: Change) -> Change | None:
    """None if it touches nothing there."""
    match change:
        case SetFault():
            return _fault_within(excerpt, change)
        case SetBranches(rows, closed):
            own = [section for row in excerpt.branch_place[rows].tolist() for section in sections_of(excerpt, row)]
            return SetBranches(own, closed) if own else None
        case SetUnit(unit, online) if excerpt.unit_place[unit] != NONE:
            return SetUnit(int(excerpt.unit_place[unit]), online)
        case ScaleUnits(units, factor) if (places := excerpt.unit_place[units]).max(initial=NONE) != NONE:
            return ScaleUnits(places[places != NONE], factor)
        case ShedLoad(units, share) if (places := excerpt.unit_place[units]).max(initial=NONE) != NONE:
            return ShedLoad(places[places != NONE].tolist(), share)
        case MoveTap(row, by) if excerpt.branch_place[row] != NONE:
            return MoveTap(int(excerpt.branch_place[row]), by)
        case SetShunt(row, _) | MoveShunt(row, _) if excerpt.shunt_place[row] != NONE:
            return change._replace(row=int(excerpt.shunt_place[row]))
        case MoveSetpoint(table, row, device, by):
            return _setpoint_within(excerpt, table, row, device, by)
    return None


def sections_of(excerpt: Excerpt, row: int) -> list[int]:
    divided = excerpt.case.units.divided
    assert divided
    return [] if row == NONE else divided.sections.get(row, [row])


def is_within(excerpt: Excerpt, fault: SetFault) -> bool:
    return bool(excerpt.branch_place[fault.line.point.row] != NONE if fault.line else excerpt.members[fault.bus])


def _fault_within(excerpt: Excerpt, change: SetFault) -> SetFault | None:
    if not is_within(excerpt, change):
        return None
    if not change.line:
        return change._replace(bus=int(excerpt.bus_place[change.bus]))
    divided = excerpt.case.units.divided
    assert divided
    row, along = change.line.point
    point = LinePoint(int(excerpt.branch_place[row]), along)
    node = divided.node_at(point)
    if node is None:
        problem = "a fault along a line in EMT that the scenario does not list cannot begin while a breaker is opening"
        raise ComputationError(f"{problem}: list it in the scenario")
    return change._replace(bus=node, line=FaultedLine(point, divided.sections[point.row]))


def _name_of(rows: dict[str, int], row: int) -> str:
    return next(name for name, each in rows.items() if each == row)


def _setpoint_within(excerpt: Excerpt, table: int, row: int, place: int, by: float) -> MoveSetpoint | None:
    whole = excerpt.whole.tables[table]
    if (device := int(excerpt.device_place[whole.first + place])) == NONE:
        return None
    table, place = excerpt.case.locate(device)
    return MoveSetpoint(table, excerpt.case.tables[table].plan.rows[_name_of(whole.plan.rows, row)], place, by)


def of_twin(excerpt: Excerpt, raised: Raised) -> Raised:
    """An order, as if the same device had raised it in RMS."""
    twin = int(excerpt.twins[raised.device])
    pairs = (excerpt.case, raised.device), (excerpt.whole, twin)
    own, its = (case.tables[case.locate(device)[0]].plan.rows for case, device in pairs)
    return Raised(twin, its[_name_of(own, raised.row)], raised.amount)
