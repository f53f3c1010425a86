"""Emits a kernel's estimate of its error: half the change of a state's rate over the step, times the step.

A state at a limit has none. All is read from memory: values kept in registers for it slow a small grid by a tenth.
"""

from __future__ import annotations

import functools

from simulator.kernels.block import Block
from simulator.kernels.program import LARGEST_ERROR, NEGLIGIBLE_ERROR, Control, Program
from simulator.kernels.vectors import LONG, Emitted, Vectors

_ROUNDING = 1e-12


def make_scratch(vectors: Vectors, program: Program, blocks: Emitted) -> Emitted:
    """A size that only the call knows keeps the optimiser from turning this room into registers."""
    builder = vectors.builder
    return builder.alloca(vectors.type, builder.add(LONG(2 * len(program.integrations)), builder.and_(blocks, LONG(1))))


def prepare(block: Block, scratch: Emitted) -> None:
    """Before the states move. A method with one evaluation puts them aside, with their last rates."""
    builder = block.builder
    if block.program.integrations:
        is_needed = builder.and_(block.is_set(Control.WATCH), builder.not_(block.is_set(Control.CORRECTOR)))
        with builder.if_then(is_needed, likely=False):
            for number, each in enumerate(block.program.integrations):
                builder.store(block.load(each.row), builder.gep(scratch, [LONG(2 * number)]))
                builder.store(block.load(each.history_row), builder.gep(scratch, [LONG(2 * number + 1)]))


def finish(block: Block, scratch: Emitted, result: Emitted) -> None:
    """After they have moved."""
    builder = block.builder
    integrations = block.program.integrations
    if not integrations:
        return
    watches = builder.if_then(block.is_set(Control.WATCH))
    with watches, builder.if_else(block.is_set(Control.CORRECTOR)) as (corrects, steps_once):
        with corrects:
            states = [block.load(each.row) for each in integrations]
            predicted = (block.load(each.history_row) for each in integrations)
            store_corrections(block, states, list(map(block.vectors.subtract, states, predicted)), result)
        with steps_once:
            states = [block.load(each.row) for each in integrations]
            store_largest(block, states, _from_rates(block, states, scratch), result)


def _from_rates(block: Block, states: list[Emitted], scratch: Emitted) -> list[Emitted]:
    """With one evaluation a step, the history is the rate."""
    vectors = block.vectors
    builder = block.builder
    half = vectors.multiply(block.control(Control.PIECE), vectors.literal(0.5))
    weights = list(map(block.control, range(Control.KEEP, Control.GAIN + 1)))
    errors = []
    for number, (each, state) in enumerate(zip(block.program.integrations, states, strict=True)):
        last_state, last_rate = (builder.load(builder.gep(scratch, [LONG(2 * number + which)])) for which in (0, 1))
        rate = block.load(each.history_row)
        error = vectors.multiply(half, vectors.subtract(rate, last_rate))
        if each.limits:
            held_back = vectors.subtract(state, block.advanced(last_state, last_rate, rate, weights))
            is_free = vectors.less(vectors.absolute(held_back), vectors.literal(_ROUNDING))
            error = vectors.where(is_free, error, vectors.literal(0))
        errors.append(error)
    return errors


def store_largest(block: Block, states: list[Emitted], errors: list[Emitted], result: Emitted) -> None:
    _store(block, _largest(block, errors, states), result)


def store_corrections(block: Block, states: list[Emitted], errors: list[Emitted], result: Emitted) -> None:
    """The corrector moves the prediction by just the error.

    Weighing an error against its state only makes it smaller, so a negligible one is spared that work.
    """
    vectors = block.vectors
    bound = _largest(block, errors)
    matters = vectors.less(vectors.literal(NEGLIGIBLE_ERROR), bound)
    _store(block, vectors.rarely(matters, lambda: _largest(block, errors, states), bound), result)


def _largest(block: Block, errors: list[Emitted], states: list[Emitted] | None = None) -> Emitted:
    """Among a device's states. Where those are given, each counts against its own size if that is over 1."""
    vectors = block.vectors
    by_weight: dict[float, list[Emitted]] = {}
    for number, (integration, error) in enumerate(zip(block.program.integrations, errors, strict=True)):
        error = vectors.absolute(error)
        if states and integration.is_relative:
            size = vectors.maximum(vectors.literal(1), vectors.absolute(states[number]))
            error = vectors.multiply(error, vectors.rough_inverse(size))
        by_weight.setdefault(integration.weight, []).append(error)
    weighted = (
        vectors.multiply(vectors.literal(weight), functools.reduce(vectors.maximum, alike))
        for weight, alike in by_weight.items()
    )
    return functools.reduce(vectors.maximum, weighted, vectors.literal(0))


def _store(block: Block, largest: Emitted, result: Emitted) -> None:
    vectors = block.vectors
    block.store(block.program.error_row, largest)
    largest = vectors.minimum(largest, vectors.literal(LARGEST_ERROR))
    block.builder.store(vectors.maximum(block.builder.load(result), largest), result)
