"""The names that MATPOWER gives its tables' columns, counted from 1, in the order that its functions return them."""

from __future__ import annotations


def _count(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


BUS = _count("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN")
BRANCH = (
    _count("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _count("PF QF PT QT MU_SF MU_ST", 14)
    | _count("ANGMIN ANGMAX", 12)
    | _count("MU_ANGMIN MU_ANGMAX", 20)
)
GENERATOR = (
    _count("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _count("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _count("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11)
)
DC_LINE = _count("F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1")
BUS_TYPES = _count("PQ PV REF NONE")
_COSTS = _count("PW_LINEAR POLYNOMIAL") | _count("MODEL STARTUP SHUTDOWN NCOST COST")

INDEX_FUNCTIONS = {"idx_bus": BUS_TYPES | BUS, "idx_brch": BRANCH, "idx_gen": GENERATOR, "idx_cost": _COSTS}
CONSTANTS = BUS_TYPES | BUS | BRANCH | GENERATOR | _COSTS
