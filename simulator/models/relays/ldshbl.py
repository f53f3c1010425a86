from __future__ import annotations

from simulator.models.model import Parameter, parameter
from simulator.models.relays.relay import LoadRelay, Meter


class LDSHBL(LoadRelay):
    """Underfrequency load shedding, in three stages.

    A stage's timer runs while the bus frequency is under its setting, and is reset when it is not. Once it has run
    out the breaker is committed, and sheds a share of the whole load. Each stage acts once, until
    the load is tripped and connected again.
    """

    frequency1: Parameter = parameter("f1", "Hz", "frequency under which the first stage's timer runs; 0 is no stage")
    delay1: Parameter = parameter("t1", "s", "pickup time of the first stage")
    share1: Parameter = parameter("frac1", "", "share of the load that the first stage sheds")
    frequency2: Parameter = parameter("f2", "Hz", "frequency under which the second stage's timer runs; 0 is no stage")
    delay2: Parameter = parameter("t2", "s", "pickup time of the second stage")
    share2: Parameter = parameter("frac2", "", "share of the load that the second stage sheds")
    frequency3: Parameter = parameter("f3", "Hz", "frequency under which the third stage's timer runs; 0 is no stage")
    delay3: Parameter = parameter("t3", "s", "pickup time of the third stage")
    share3: Parameter = parameter("frac3", "", "share of the load that the third stage sheds")
    breaker_time: Parameter = parameter("Tb", "s", "breaker time")

    def protect(self, near: Meter) -> None:
        stages = {
            1: (self.frequency1, self.delay1, self.share1),
            2: (self.frequency2, self.delay2, self.share2),
            3: (self.frequency3, self.delay3, self.share3),
        }
        for stage, (setting, delay, share) in stages.items():
            is_low = (near.frequency < setting) & (setting > 0.0)
            self.warn(is_low & (share > 0.0), "a stage is set above the nominal frequency, and will act at once")
            is_odd = (setting < 0.0) | ((setting > 0.0) & (setting < 2.0))
            self.warn(is_odd & (share > 0.0), "a stage's frequency is not in hertz, and it will never act")
            has_run_out = self.held(f"timer{stage}", is_low, delay, then=self.breaker_time)
            cause = f"frequency under {{frequency{stage}:g}} Hz"
            self.shed(share, when=self.latched(f"has_acted{stage}", has_run_out), cause=cause)
