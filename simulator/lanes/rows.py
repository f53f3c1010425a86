"""Takes the lanes' rows. Those of the network wait, so that one sweep beyond the core and one pass serve many lanes.

Lanes are seldom due in the same round. Each puts its core aside as it is, until one of them is due again.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import Callback, by_address, cgutils, compiled_callback, helper_bare
from gridtear_common.fingerprint import fingerprint
from simulator.domains.signals import Reading
from simulator.kernels.program import LANES
from simulator.kernels.vectors import DOUBLE, LONG, WORD, Emitted, Vectors
from simulator.lanes.network import LaneNetwork
from simulator.network.routines import aligned_zeros
from simulator.runtime.native import call_for_status
from simulator.runtime.recording.recorders import ROWS, Recorders, next_row

_DOUBLES = DOUBLE.as_pointer()


@by_address
class Rows(NamedTuple):
    vector: Floats  # laid out as the network's
    core: Integers  # where each vector begins that a solve gives
    targets: Integers  # (recorders, lanes): the address at which signal 0 of a waiting row would stand, or 0
    reader: int  # an address


def make_rows(network: LaneNetwork, recorders: int) -> Rows:
    targets = np.zeros((recorders, LANES), dtype=np.int64)
    return Rows(aligned_zeros(len(network.vector)), network.solved.astype(np.uint32), targets, _reader().address)


def _transposed(builder: ir.IRBuilder, rows: list[Emitted]) -> list[Emitted]:
    half = LANES // 2
    orders = [[first + lane // 2 + lane % 2 * LANES for lane in range(LANES)] for first in (0, half)]
    masks = [ir.Constant(ir.VectorType(WORD, LANES), order) for order in orders]
    for _ in range(LANES.bit_length() - 1):
        rows = [builder.shuffle_vector(rows[row], rows[row + half], mask) for row in range(half) for mask in masks]
    return rows


def _emit_reader(builder: ir.IRBuilder, arguments: list[Emitted]) -> None:
    first, end, addresses, scales, vector, targets = arguments
    vectors = Vectors(builder, LANES)
    outputs = [builder.load(vectors.element(targets, lane)) for lane in range(LANES)]

    def read(signal: Emitted, further: int) -> Emitted:
        return vectors.load(
            vector, builder.zext(builder.load(vectors.element(vectors.element(addresses, signal), further)), LONG)
        )

    rest = builder.sub(end, builder.urem(builder.sub(end, first), LONG(LANES)))
    with cgutils.for_range_slice(builder, first, rest, LONG(LANES)) as (signal, _):
        scale = vectors.load(scales, signal)
        for output, values in zip(
            outputs, _transposed(builder, [read(signal, each) for each in range(LANES)]), strict=True
        ):
            with builder.if_then(cgutils.is_not_null(builder, output)):
                vectors.store(builder.fmul(scale, values), output, signal)
    with cgutils.for_range_slice(builder, rest, end, LONG(1)) as (signal, _):
        values = builder.fmul(vectors.spread(builder.load(vectors.element(scales, signal))), read(signal, 0))
        for lane, output in enumerate(outputs):
            with builder.if_then(cgutils.is_not_null(builder, output)):
                builder.store(builder.extract_element(values, WORD(lane)), vectors.element(output, signal))


@functools.cache
def _reader() -> Callback:
    """read(first signal, end, addresses, scales, vector, each lane's target)."""
    arguments = [LONG, LONG, WORD.as_pointer(), _DOUBLES, _DOUBLES, _DOUBLES.as_pointer()]
    return compiled_callback(
        "lane_reader", fingerprint(_emit_reader), ir.FunctionType(ir.VoidType(), arguments), _emit_reader
    )


@helper_bare
def begin_row(rows: Rows, recorders: Recorders, which: int, lane: int, memory: Floats, position: float) -> None:
    """As `read_row`, but for the network."""
    shift = next_row(recorders, which)
    output, addresses, scales = recorders.output, recorders.addresses, recorders.scales
    first, end = recorders.starts[which, Reading.DEVICE.value], recorders.starts[which, Reading.DEVICE.value + 1]
    for signal in range(np.uint64(first), np.uint64(end)):
        output[np.uint64(shift) + signal] = scales[signal] * memory[addresses[signal] + np.uint64(lane)]
    rows.targets[which, lane] = np.int64(output.ctypes.data) + output.itemsize * shift
    recorders.positions[which, recorders.plans[which, ROWS]] = position
    recorders.plans[which, ROWS] += 1


@helper_bare
def read_network(rows: Rows, recorders: Recorders) -> None:
    """Into all rows that wait. Any lane's `recorders` will do."""
    tables = recorders.addresses.ctypes.data, recorders.scales.ctypes.data, rows.vector.ctypes.data
    for which in range(len(rows.targets)):
        signals = recorders.starts[which, Reading.NETWORK.value], recorders.starts[which, Reading.NETWORK.value + 1]
        call_for_status(rows.reader, signals + tables + (rows.targets[which].ctypes.data,))
        for lane in range(LANES):
            rows.targets[which, lane] = 0
