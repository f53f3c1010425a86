"""Prints pip constraints that hold each dependency in pyproject.toml to the lowest version that it allows."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    bounded = re.match(r"([\w.-]+)>=([\w.]+)", requirement)
    if not bounded:
        sys.exit(f"pyproject.toml: {requirement!r} does not begin with its lowest version, as in name>=1.0")
    print(f"{bounded[1]}=={bounded[2]}")
