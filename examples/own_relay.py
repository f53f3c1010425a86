"""A relay of your own. Run it with `--models examples/own_relay.py`, on DYR records such as

    7 'UVTRIP' 8 '1' 0.8 0.05 /

for the branch from bus 7 to bus 8, circuit 1, measured at bus 7.
"""

from gridtear.modelling import BranchRelay, Meter, Parameter, parameter


class UVTRIP(BranchRelay):
    """Opens its branch once the voltage at the near end has stayed low."""

    pickup: Parameter = parameter("V1", "pu", "voltage below which the timer runs")
    delay: Parameter = parameter("T1", "s", "time to trip")

    def protect(self, near: Meter) -> None:
        is_low = self.held("low", near.magnitude < self.pickup, self.delay)
        self.trip(when=is_low, cause="voltage under {pickup:g} pu")
