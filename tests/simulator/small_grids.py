"""Grids that are small enough to work out by hand, as RAW and DYR files."""

from tests.simulator.runs import make_case
from tests.support import write_raw

GENROU = "{} 'GENROU' 1 8 0.03 0.4 0.05 5 1 1.8 1.7 0.3 0.55 0.25 0.2 0.1 0.4 /"
CONTROLS = "{0} 'SEXS' 1 0.1 10 50 0.1 -4 5 / \n{0} 'TGOV1' 1 0.05 0.5 1.2 0 2 7 0 /"


def small_case(folder, generators, lines, records, demand=(), **options):
    """Generators are (bus, MW, source reactance), the first at the swing bus; lines (from, to, x); demand (bus, MW)."""
    kinds = {bus: 1 for line in lines for bus in line[:2]} | {bus: 2 for bus, *_ in generators} | {generators[0][0]: 3}
    write_raw(
        folder / "small.raw",
        [f"{bus},'',230,{kind},1,1,1,1.0,0.0" for bus, kind in sorted(kinds.items())],
        [f"{bus},'1',1,1,1,{power},{power / 4},0,0,0,0,1" for bus, power in demand],
        [f"{bus},'1',{power},0,999,-999,1.0,0,100,0,{reactance},0,0,1,1" for bus, power, reactance in generators],
        [f"{one},{other},'{number}',0,{x},0,0,0,0,0,0,0,0,1" for number, (one, other, x) in enumerate(lines, 1)],
    )
    (folder / "small.dyr").write_text("\n".join(records) + "\n")
    return make_case(folder / "small.raw", folder / "small.dyr", **options)


def infinite_bus_case(folder, records=("2 'GENCLS' 1 4 0 /",), **options):
    """80 MW from bus 2, behind 0.3, over two lines of 0.4 to an ideal source at bus 1."""
    generators = [(1, 0, 0), (2, 80, 0.3)]
    lines = [(1, 2, 0.4), (1, 2, 0.4)]
    return small_case(folder, generators, lines, ["1 'GENCLS' 1 0 0 /", *records], **options)


def two_area_case(folder, **options):
    """Machines at 1 and 4, loads at 2, 3 and 5. The tie is 2-3, and bus 5 hangs on 3."""
    records = [template.format(bus) for bus in (1, 4) for template in (GENROU, CONTROLS)]
    lines = [(1, 2, 0.1), (2, 3, 0.2), (3, 4, 0.1), (3, 5, 0.05)]
    return small_case(folder, [(1, 0, 0.25), (4, 50, 0.25)], lines, records, [(2, 50), (3, 40), (5, 20)], **options)
