import pytest

from gridtear_common.errors import InputError
from simulator.grid.data import DynamicRecord
from simulator.grid.read import read_dynamics
from tests.support import shared


def read(folder, text):
    (folder / "case.dyr").write_text(text)
    return read_dynamics(folder / "case.dyr")


@pytest.mark.parametrize(
    "text",
    [
        "101 'GENCLS' A1 3.5 0.02 /",
        "101,'GENCLS','A1',3.5,0.02/ it's a comment",
        "101 'gencls ' 'a1 '\n\n  0.35E+01,\n@! between\n , 2.0D-2\n/\n// the end\n",
        '101\t"GENCLS"\tA1\t+3.5\t.2-1,/\nQ\n',
        "101 GENCLS A1 3.5 0.02 /\n\x1a",
        "101 'USRMDL' A1 'GENCLS' 1 1 0 2 2 0 3.5 0.02 /",
    ],
)
def test_a_record_reads_the_same_however_it_is_laid_out(tmp_path, text):
    dynamics = read(tmp_path, text)
    assert dynamics.records == [DynamicRecord(101, "GENCLS", "A1", (3.5, 0.02), 1)]
    assert dynamics.warnings == []


def test_a_closing_zero_is_no_error(tmp_path):
    assert len(read(tmp_path, "1 'GENCLS' 1 3 0 /\n0 / end").records) == 1


def test_quoted_fields_stay_text_and_lines_are_counted(tmp_path):
    records = read(tmp_path, "/ title\n1 'A' 1 /\n\n2 'REPCA1' 1 0 '1 '\n 'A/B' 2 /").records
    assert records[1] == DynamicRecord(2, "REPCA1", "1", (0.0, "1", "A/B", 2.0), 4)


def test_relays_and_system_wide_records_come_through(tmp_path):
    text = "0 'LDSHAL' * 59 /\n0 'USRLOD' '*' 'CMLDALU2' 12 1 0 1 0 0 4 /\n1,'TIOCR1',-2,'1',BL,,,\n*,,3,,\n4,\n5 /"
    records = read(tmp_path, text).records
    assert records == [
        DynamicRecord(0, "LDSHAL", "*", (59.0,), 1),
        DynamicRecord(0, "CMLDALU2", "*", (4.0,), 2),
        DynamicRecord(1, "TIOCR1", "-2", ("1", "BL", "", "", "*", "", 3.0, "", 4.0, 5.0), 3),
    ]
    assert {record.file for record in records} == {str(tmp_path / "case.dyr")}


def test_records_that_name_no_bus_share_one_warning(tmp_path):
    dynamics = read(tmp_path, "Line 'Toggle' Line_8 2.0 /\n1 'GENCLS' 1 3 0 /\n0 'USRMDL' 0 'WATCH' 8 0 0 0 0 0 /")
    assert len(dynamics.records) == 1
    (warning,) = dynamics.warnings
    assert warning.endswith("TOGGLE (line 1), WATCH (line 3)")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 'GENCLS' 1 3 0 /\n2 'GENCLS' 1\n 3 0", "line 2: the record has no closing slash"),
        ("1 'GENCLS' 1 3 0\n2 'GENCLS' 1 3 0 /", "line 1: the record has no closing slash before the next, on line 2"),
        ("Machines\n2 'GENCLS' 1 3 0 /", "line 1: the record has no closing slash before"),
        ("1 'USRMDL' 1 'MINE' 1 1 0 1 0 0 3\n2 'GENCLS' 1 3 0 /", "line 1: the record has no closing slash before"),
        ("1 'GENCLS' 1 NaN 0 /", "line 1: GENCLS at bus 1 has the parameter NaN"),
        ("1 'GENCLS' 1 1e999 0 /", "not a finite number"),
        ("1 'GENCLS 1 3 0 /", "line 1: a quote is not closed"),
        ("1.5 'GENCLS' 1 3 0 /", "not a bus number"),
        ("1 'GENCLS' 1 3 /\n 0 1 /", "line 2: expected a bus, a model's name and an id"),
        ("1 'USRMDL' 1 /", "too short"),
        ("", "holds no DYR record"),
    ],
)
def test_bad_input_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("system", "count", "machines"), [("activsg2000", 1739, 410), ("wecc240", 448, 109), ("ieee39", 29, 10)]
)
def test_real_files_have_the_records_that_their_source_lists(system, count, machines):
    records = read_dynamics(shared("systems", system, "dynamics.dyr")).records
    assert len(records) == count
    assert [len(record.values) for record in records if record.model == "GENROU"] == [14] * machines
