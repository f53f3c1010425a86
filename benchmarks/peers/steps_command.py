"""SCENARIO OUT SETTINGS: a scenario's one fault in STEPS, through its Python API. Prints the loop's seconds.

It records every voltage and speed in STEPS's own binary file, and imports nothing that it does not need.
"""

from __future__ import annotations

import json
import sys
import time
import tomllib
from pathlib import Path

from stepspy import STEPS

_FAULT = "THREE PHASE FAULT"
_KINDS = {bool: "B", int: "I", float: "D"}


def main(scenario_path: str, out: str, given: str) -> None:
    scenario = tomllib.loads(Path(scenario_path).read_text())
    [fault] = scenario["event"]
    settings = json.loads(given)
    steps = STEPS(is_default=True, log_file=f"{out}.log")
    steps.set_parallel_thread_number(settings.pop("threads"))
    steps.set_toolkit_bool_data("USE STEPS FAST MATH LOGIC", settings.pop("fast math", False))
    for table, count in settings.pop("capacities").items():
        getattr(steps, f"set_{table}_capacity")(count)
    steps.set_allowed_maximum_bus_number(settings.pop("highest bus"))
    steps.load_powerflow_data(scenario["grid"], "PSS/E")
    steps.load_dynamic_data(scenario["dynamics"], "PSS/E")
    steps.set_powerflow_solver_parameter("B", "FLAT START LOGIC", False)
    steps.solve_powerflow("NR")
    if not steps.is_powerflow_converged():
        sys.exit("STEPS found no power flow")
    for bus in steps.get_all_buses():
        steps.prepare_bus_meter(bus, "VOLTAGE IN PU")
    for generator in steps.get_all_generators():
        steps.prepare_generator_meter(generator, "ROTOR SPEED IN PU")
    steps.set_dynamic_simulation_time_step(settings.pop("step"))
    for name, value in {"BIN EXPORT LOGIC": True, "CSV EXPORT LOGIC": False, **settings}.items():
        steps.set_dynamic_simulator_parameter(_KINDS[type(value)], name, value)
    steps.set_dynamic_simulator_output_file(out)
    steps.start_dynamic_simulation()
    begun = time.perf_counter()
    steps.run_dynamic_simulation_to_time(fault["at"])
    steps.set_bus_fault(fault["bus"], _FAULT, (0.0, -1 / fault["x"]))
    steps.run_dynamic_simulation_to_time(fault["at"] + fault["duration"])
    steps.clear_bus_fault(fault["bus"], _FAULT)
    steps.run_dynamic_simulation_to_time(scenario["until"])
    spent = time.perf_counter() - begun
    steps.stop_dynamic_simulation()
    print(f"loop: {spent}")


if __name__ == "__main__":
    main(*sys.argv[1:])
