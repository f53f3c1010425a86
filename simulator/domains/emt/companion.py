"""Companion models: what the trapezoidal rule makes of a resistance in series with a coil or a capacitor.

Each is a conductance G beside a history current J, so that i = G u + J. Three phases are held as alpha, beta and zero,
in which every transposed line is three such companions with no coupling between them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Floats
from simulator.kernels.functions import where
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Signal, Value, as_signal
from simulator.models.model import Model

AXES = ("real", "imaginary", "zero")  # alpha and beta are the two parts of a space vector
PHASES = "abc"
TO_PHASES = np.array([[1.0, 0.0, 1.0], [-0.5, math.sqrt(0.75), 1.0], [-0.5, -math.sqrt(0.75), 1.0]])
FROM_PHASES = np.linalg.inv(TO_PHASES)
FUNDAMENTAL_TIME = 0.016  # the lag through which all that is not passive sees its voltage or its current

DAMPING = Signal.make("clock", detail="damping")
FRAME = Phasor(Signal.make("clock", detail="cosine"), Signal.make("clock", detail="sine"))  # phasor to space vector


class Companion(NamedTuple):
    conductance: Floats
    storage: Floats  # the reactive element's share of 1 / G; negative for a capacitor


def prewarp_of(frequency: float, step: float) -> float:
    """A coil's companion resistance over its reactance: 2 / (w h), tuned to be exact at the nominal frequency.

    The discrete network's steady state is then the power flow itself, and the rule is still of second order.
    """
    return 1 / math.tan(math.pi * frequency * step)


def companion_of(impedance: Array, prewarp: float) -> Companion:
    """With no impedance the network gives the current itself, which these figures hand on unchanged."""
    reactive = impedance.imag * np.where(impedance.imag > 0, prewarp, 1 / prewarp)
    conductance = 1 / np.where(impedance == 0, 1.0, impedance.real + np.abs(reactive))
    return Companion(conductance, reactive * conductance)


def next_history(current: Signal, history: Signal, storage: Value, is_capacitor: Signal | bool) -> Signal:
    """For a trapezoidal step, or with DAMPING for half a step of backward Euler, which has the same conductance."""
    if isinstance(is_capacitor, bool):
        kept = as_signal(1.0) if is_capacitor else DAMPING - 1.0
    else:
        kept = where(is_capacitor, 1.0, DAMPING - 1.0)
    return ((2.0 - DAMPING) * storage) * current + kept * history


def step_companion(
    model: Model, name: str, across: Signal, figures: tuple[Signal, Value], initial: Value, is_capacitor: Signal | bool
) -> tuple[Signal, Signal]:
    """The current and its history, for a conductance and a storage. The current starts at `initial`."""
    conductance, storage = figures
    history = model.memory(name, initial - conductance * across)
    current = conductance * across + history
    model.remember(history, next_history(current, history, storage, is_capacitor))
    return current, history


def lagged(model: Model, name: str, initial: Phasor) -> Phasor:
    """A phasor that `follow` moves. It is a step old, so that what it feeds to the network needs no iterations."""
    return Phasor(model.memory(f"{name}.real", initial.real), model.memory(f"{name}.imaginary", initial.imaginary))


def remember_pair(model: Model, memory: Phasor, following: Phasor) -> None:
    model.remember(memory.real, following.real)
    model.remember(memory.imaginary, following.imaginary)


def share_of(model: Model, time: float) -> Signal:
    """How much of its gap a lag closes in the step being taken. It is below one, whatever the step."""
    return model.elapsed / (time + model.step)


def follow(model: Model, memory: Phasor, target: Phasor, time: float) -> None:
    remember_pair(model, memory, memory + (target - memory) * share_of(model, time))


def publish_phases(model: Model, vector: Phasor, zero: Value) -> None:
    common = zero - 0.5 * vector.real
    apart = math.sqrt(0.75) * vector.imaginary
    for phase, value in zip(PHASES, (vector.real + zero, common + apart, common - apart), strict=True):
        model.publish(f"phase_{phase}", value)
