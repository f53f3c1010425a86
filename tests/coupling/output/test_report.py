import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from coupling.output.grid_map import GridMap, write_map
from coupling.output.traces import TraceWriter, create_traces
from coupling.report.layout import draw
from tests.coupling.output.browser import Browser
from tests.coupling.running import gridtear, rows_of, summary_of

HOSTILE = "</script><img src=x onerror=document.title=1><b>%{x}"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


def on_screen(browser, chart, time, value):
    """Where a point of a chart is, once the chart is in view."""
    return browser.value(
        f"""(() => {{
            const chart = document.getElementById("{chart}"); chart.scrollIntoView();
            const box = chart.getBoundingClientRect(), {{xaxis: x, yaxis: y}} = chart._fullLayout;
            return [box.left + x._offset + x.l2p({time}), box.top + y._offset + y.l2p({value})];
        }})()"""
    )


def write_traces(folder, names, times, values):
    writer = TraceWriter(create_traces(Path(folder, "traces.nc"), names, {}), 0)
    writer.append(times, values)
    writer.close()


def test_the_report_draws_offline_names_a_trace_on_hover_and_zooms(case, browser):
    assert gridtear(f"run {case} --out out --parts 2") == 0
    browser.open(Path("out/report.html"))
    assert browser.value("[...document.querySelectorAll('.js-plotly-plot')].map(chart => chart.id)") == [
        *("grid", "traces-vm", "traces-speed", "ranks")
    ]
    assert browser.value("document.querySelectorAll('#grid .scatterlayer .point').length") == 12
    cut = browser.value("document.querySelector('#grid .layer-above .shapelayer path').getAttribute('d')")
    assert cut.count("M") == summary_of("out")["cut_branches"]
    assert browser.value("document.getElementById('traces-vm').layout.shapes.map(shape => shape.x0)") == [0.5, 0.6]

    rows = rows_of("out")
    during_fault = rows[rows[:, 0] == 0.55][0]
    browser.mouse("Moved", *on_screen(browser, "traces-vm", 0.55, during_fault[3]))
    label = browser.wait_for("document.querySelector('#traces-vm .hovertext')?.textContent")
    assert label.startswith(f"vm:3{during_fault[3]:.4f}"[:9])

    start = on_screen(browser, "traces-vm", 1.0, 0.9)
    end = on_screen(browser, "traces-vm", 1.5, 0.5)
    for action, place in (("Moved", start), ("Pressed", start), ("Moved", end), ("Released", end)):
        browser.mouse(action, *place, "left")
    axis = "document.getElementById('traces-vm').layout.xaxis"
    assert browser.wait_for(f"!{axis}.autorange && {axis}.range") == pytest.approx([1.0, 1.5], abs=0.02)
    assert browser.problems() == []


def test_the_report_is_made_again_from_the_folder_alone(case, tmp_path):
    assert gridtear(f"run {case} --out out --parts 2") == 0
    first = Path("out/report.html").read_bytes()
    for path in [*tmp_path.glob("ring.*"), Path("out/report.html")]:
        path.unlink()
    shutil.move("out", "moved")
    assert gridtear("report moved") == 0
    assert Path("moved/report.html").read_bytes() == first


@pytest.mark.parametrize("name", ["run.json", "split.json", "map.json", "traces.nc"])
@pytest.mark.parametrize("content", [None, "{}", '{"format": 99}'])
def test_a_folder_that_is_damaged_or_from_a_later_version_is_refused(case, capsys, name, content):
    assert gridtear(f"run {case} --out out") == 0
    Path("out", name).write_text(content) if content else Path("out", name).unlink()
    assert gridtear("report out") == 2
    assert name in capsys.readouterr().err or (name, content) == ("run.json", None)


def test_names_from_files_stay_text(case, browser):
    assert gridtear(f"run {case} --out out") == 0
    summary = summary_of("out") | {"grid": HOSTILE, "warnings": [HOSTILE], "decisions": [{HOSTILE: HOSTILE}]}
    summary |= {"scenario": HOSTILE, "events": [{"at": 0.5, "kind": "trip-generator", "id": HOSTILE}]}
    Path("out/run.json").write_text(json.dumps(summary))
    write_traces("out", [f"speed:1:{HOSTILE}"], np.arange(2.0), np.ones((2, 1)))
    assert gridtear("report out") == 0
    browser.open(Path("out/report.html"))
    assert browser.value("document.title") == f"gridtear run: {HOSTILE}"
    assert browser.value("document.querySelector('#traces-speed .legendtext').textContent") == f"speed:1:{HOSTILE}"
    assert browser.value("document.images.length") == 0 and browser.problems() == []


def lattice(width, height):
    index = np.arange(width * height).reshape(height, width)
    pairs = [(index[:, :-1], index[:, 1:]), (index[:-1], index[1:])]
    return GridMap(index.ravel(), np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs]), None)


def test_the_report_of_70_000_buses_is_small_and_shows_the_worst_trace(case, browser):
    assert gridtear(f"run {case} --out out") == 0
    grid_map = lattice(350, 200)
    write_map(Path("out/map.json"), grid_map)
    Path("out/split.json").write_text(json.dumps({"assignment": {bus: bus % 350 // 22 for bus in range(70_000)}}))
    values = np.ones((50, 70_000))
    values[20, 54_321] = 0.5
    write_traces("out", [f"vm:{bus}" for bus in grid_map.buses], np.arange(50) * 0.04, values)
    small = Path("out/report.html").stat().st_size
    assert gridtear("report out") == 0
    assert Path("out/report.html").stat().st_size - small < 1_500_000
    browser.open(Path("out/report.html"))
    assert browser.value("document.getElementById('traces-vm').data.map(t => t.name)")[1:3] == [
        "all 70,000",
        "vm:54321",
    ]
    assert browser.value("document.querySelectorAll('svg *').length") < 12_000 and browser.problems() == []


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (9, 1), (12, 8), (40, 25)])
def test_a_grid_without_coordinates_is_drawn_with_neighbours_near_each_other(shape):
    whole = lattice(*shape)
    grid_map = whole._replace(buses=np.arange(len(whole.buses) + 1))  # and a bus on its own
    points = draw(grid_map, np.zeros(len(grid_map.buses), int)).points
    lengths = np.linalg.norm(np.diff(points[grid_map.branches], axis=1), axis=2)
    assert np.isfinite(points).all() and len(np.unique(points.round(3), axis=0)) == len(points)
    assert (lengths < 3 * np.ptp(points, axis=0).max() / max(shape)).all()


def test_a_study_report_shows_findings_figures_and_tables(tmp_path, browser):
    from matplotlib.figure import Figure

    study = {"format": 1, "study": "trial", "findings": [HOSTILE], "captions": {"a.png": "A caption."}, "seed": 41}
    (tmp_path / "study.json").write_text(json.dumps(study))
    (tmp_path / "a.csv").write_text(f"name,seconds\n{HOSTILE},0.123456789\n")
    Figure((3, 2), dpi=100).savefig(tmp_path / "a.png")
    assert gridtear(f"report {tmp_path}") == 0
    browser.open(tmp_path / "report.html")
    text = browser.value("document.body.innerText")
    assert text.count(HOSTILE) == 2 and "A caption." in text and "0.1235" in text and "41" in text
    assert browser.value("[...document.images].map(image => image.naturalWidth)") == [300] and browser.problems() == []
