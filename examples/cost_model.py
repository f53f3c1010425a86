"""Split a grid by three objectives, and set each run's predicted step beside the one that was measured.

python examples/cost_model.py [FOLDER]
"""

import sys
from pathlib import Path

import gridtear

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out/cost_model")
scenario = gridtear.Scenario("case1354pegase", until=10.0, record=["vm:0"], parts=2, force=True)

for objective in ("paper", "cut-size", "step-time"):
    summary = gridtear.run(scenario, folder / objective, objective=objective).summary
    measured = summary["seconds"]["loop"] / summary["steps"]
    counted = summary["counted"]
    print(
        f"{objective}: {summary['cut_branches']} branches cut; the parts differ by "
        f"{counted['component_imbalance']:,.0f} FLOPs of components and "
        f"{counted['network_imbalance']:,.0f} of network; "
        f"{1e6 * summary['predicted_step_seconds']:.1f} microseconds a step predicted, {1e6 * measured:.1f} measured"
    )
print(f"gridtear chose {summary['advice']}")
print("for many splits on two ranks: gridtear study cost-model case1354pegase --out out/study")
