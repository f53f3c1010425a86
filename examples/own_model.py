"""A model of your own: `gridtear run grid.raw --dynamics units.dyr --models own_model.py --out out`.

The DYR file names it by its class, with the parameters in the order of their annotations:

    101 'STEAM' 1  0.05 0.3 1.0 0.2 1.0 3.0 0.0 /

`parameter` may describe one, for `gridtear models STEAM --models own_model.py`, and give it a default.
STEAM restates the built-in TGOV1, so it compiles to the very same kernels. BANDED adds a deadband to it.
"""

from gridtear.modelling import Governor, Parameter, Signal, deadband, parameter


class STEAM(Governor):
    """A droop, a limited valve and a reheater."""

    droop: Parameter
    t1: Parameter
    valve_max: Parameter
    valve_min: Parameter
    t2: Parameter
    t3: Parameter
    turbine_damping: Parameter = parameter("Dt", "pu", "loss of power per speed deviation", default=0.0)

    def speed_error(self) -> Signal:
        return self.slip

    def mechanical_power(self) -> Signal:
        self.require(self.droop > 0.0, "R must be positive")
        demand = self.setpoint("pref", self.wanted("pm")) - self.speed_error() / self.droop
        valve = self.lag("valve", demand, self.t1, limits=(self.valve_min, self.valve_max))
        return self.lead_lag("reheater", valve, lead=self.t2, lag=self.t3) - self.turbine_damping * self.slip


class BANDED(STEAM):
    """It ignores the speed within a band, which is one more value at the end of the record."""

    band: Parameter = parameter("DB", "pu", "deadband of the speed, on each side")

    def speed_error(self) -> Signal:
        error = deadband(self.slip, -self.band, self.band)
        self.record("speed_error", error)
        return error
