"""`make quick` leaves out what slow.txt lists, so a stale line would quietly slow it down."""

from tests.support import ROOT


def test_every_line_names_a_test_that_exists():
    lines = [line.partition("#")[0].strip() for line in (ROOT / "tests" / "slow.txt").read_text().splitlines()]
    stale = []
    for file, _, test in (line.partition("::") for line in lines if line):
        path = ROOT / "tests" / file
        if not path.exists() or f"def {test}" not in path.read_text():
            stale.append(f"{file}::{test}")
    assert stale == []
