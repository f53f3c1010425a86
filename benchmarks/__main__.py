"""`python -m benchmarks [NAME]...` measures, prints, and writes docs/benchmarks.md. Other sections stay as they are."""

from __future__ import annotations

import importlib
import os
import sys

NAMES = (
    "steps",
    "simulators",
    "start_up",
    "large_grids",
    "whole_runs",
    "many_ranks",
    "cuts",
    "output",
    "events",
    "step_control",
    "iterations",
    "loads",
    "protection",
    "screening",
    "modes",
    "limits",
    "emt",
    "hybrid",
    "partitioning",
    "cost_model",
    "closed_loop",
    "growth",
)


def main(names: list[str]) -> int:
    if strangers := sorted(set(names) - set(NAMES)):
        print(f"no benchmark {strangers[0]!r}; there are: {', '.join(NAMES)}", file=sys.stderr)
        return 2
    # Idle BLAS threads would take a core from the ranks. The other three would slow what a user would not.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(name, None)
    from benchmarks import page
    from benchmarks.harness import UnavailableError

    for name in names or NAMES:
        module = importlib.import_module(f"benchmarks.{name}")
        try:
            figures = module.measure()
        except UnavailableError as error:
            print(f"skipped {name}, whose section stays as it is: {error}", file=sys.stderr)
            continue
        section = page.section(name, module.TITLE, module.__doc__ or "", figures)
        print(section, flush=True)
        page.update(name, section, NAMES)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
