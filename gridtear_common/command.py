"""Where the `gridtear` command and its ranks start: under a name that no file of the user's is likely to have."""

from __future__ import annotations

import sys
from importlib import import_module

from gridtear_common.packages import PACKAGES, pin


def main() -> int:
    pin(*PACKAGES)
    return int(import_module("coupling.cli.main").main())


if __name__ == "__main__":
    sys.exit(main())
