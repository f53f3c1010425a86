import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from coupling.output.grid_map import GridMap, write_map
from coupling.output.traces import TraceWriter, create_traces
from coupling.report import page
from coupling.report.layout import draw
from coupling.report.traces.outline import outline
from gridtear_common.words import every
from tests.coupling.output.browser import Browser
from tests.coupling.running import gridtear, rows_of, summary_of
from tests.support import ROOT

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


def test_a_long_warning_opens_on_a_click(tmp_path, browser):
    warning = f"records were left out: {every(f'GENROU at {bus}:1' for bus in range(400))}"
    page.write_page(tmp_path / "report.html", "A run", [page.bullets([warning], "warnings")])
    browser.open(tmp_path / "report.html")
    assert browser.value("document.querySelector('li').innerText").strip().endswith("4:1 and 395 more")
    browser.click("li summary")
    assert warning in browser.value("document.querySelector('li').innerText")


def test_the_report_draws_offline_names_a_trace_on_hover_and_zooms(case, browser):
    assert gridtear(f"run {case} --out out --parts 2") == 0
    browser.open(Path("out/report.html"))
    assert browser.value("[...document.querySelectorAll('.js-plotly-plot')].map(chart => chart.id)") == [
        *("traces-vm", "traces-speed", "grid", "ranks")
    ]
    assert browser.value("document.querySelectorAll('#grid .scatterlayer .point').length") == 12
    cut = browser.value("document.querySelector('#grid .layer-above .shapelayer path').getAttribute('d')")
    assert cut.count("M") == summary_of("out")["cut_branches"]
    assert browser.value("document.getElementById('traces-vm').layout.shapes.map(shape => shape.x0)") == [0.5, 0.6]

    rows = rows_of("out")
    during_fault = rows[rows[:, 0] == 0.55][0]
    browser.mouse("Moved", *on_screen(browser, "traces-vm", 0.55, during_fault[3]))
    label = browser.wait_for("document.querySelector('#traces-vm .hovertext')?.textContent")
    assert label.startswith(f"vm:3 (B3){during_fault[3]:.4f}"[:14])

    start = on_screen(browser, "traces-vm", 1.0, 0.9)
    end = on_screen(browser, "traces-vm", 1.5, 0.5)
    for action, place in (("Moved", start), ("Pressed", start), ("Moved", end), ("Released", end)):
        browser.mouse(action, *place, "left")
    axis = "document.getElementById('traces-vm').layout.xaxis"
    assert browser.wait_for(f"!{axis}.autorange && {axis}.range") == pytest.approx([1.0, 1.5], abs=0.02)

    browser.click("#traces-vm + .signals .physical")
    browser.wait_for("document.getElementById('traces-vm').layout.yaxis.title.text == 'vm (kV)'")
    np.testing.assert_allclose(browser.lines("traces-vm")["vm:3 (B3)"], rows[:, [0, 3]] * [1, 230], rtol=1e-6)
    browser.type("#traces-vm + .signals", "b3")
    (row,) = browser.rows("#traces-vm + .signals")
    ours = 230 * rows[:, 3]
    assert row[1:3] == ["vm:3", "B3"] and row[-1] == "kV"
    wanted = [ours[0], ours[-1], ours.min(), ours.max(), np.ptp(ours)]
    assert list(map(float, row[3:-1])) == pytest.approx(wanted, rel=1e-4)
    assert (
        browser.value("document.querySelector('h1 + .verdict.plain').innerText") == "No machine lost synchronism in 2 s"
    )
    lowest = rows[:, 1:13].min()
    assert browser.rows(".table")[0] == ["lowest voltage", f"{lowest:.5g} pu", f"{230 * lowest:.5g} kV", "vm:3", "B3"]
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


def test_the_report_of_70_000_buses_is_small_and_shows_the_worst_trace_and_any_other(case, browser):
    assert gridtear(f"run {case} --out out") == 0
    grid_map = lattice(350, 200)
    write_map(Path("out/map.json"), grid_map)
    Path("out/split.json").write_text(json.dumps({"assignment": {bus: bus % 350 // 22 for bus in range(70_000)}}))
    values = np.random.default_rng(0).uniform(0.99, 1.01, (80, 70_000))  # which no compression helps
    values[20, 54_321] = 0.5
    write_traces("out", [f"vm:{bus}" for bus in grid_map.buses], np.arange(80) * 0.04, values)
    assert gridtear("report out") == 0
    assert Path("out/report.html").stat().st_size < 10_000_000
    browser.open(Path("out/report.html"))
    assert browser.value("document.getElementById('traces-vm').data.map(t => t.name)")[1:3] == [
        "all 70,000",
        "vm:54321",
    ]
    assert browser.value("document.querySelectorAll('svg *').length") < 12_000
    table = "#traces-vm + .signals"
    browser.type(table, "6999")
    assert browser.rows(table)[0][1] == "vm:6999"
    browser.click(f"{table} td input")
    browser.wait_for("document.getElementById('traces-vm').data.at(-1).name == 'vm:6999'")
    times, drawn = browser.lines("traces-vm")["vm:6999"].T
    ours = values[:, 6999]
    assert 8 < len(times) < 80 and "lowest and highest value of each" in browser.value("document.body.innerText")
    for first, last, pair in zip(times[1:-1:2], times[2:-1:2], drawn[1:-1].reshape(-1, 2), strict=True):
        interval = ours[round(first / 0.04) : round(last / 0.04) + 1]
        assert sorted(pair) == pytest.approx([interval.min(), interval.max()], abs=0.004 * np.ptp(ours))
    assert browser.problems() == []


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (9, 1), (12, 8), (40, 25)])
def test_a_grid_without_coordinates_is_drawn_with_neighbours_near_each_other(shape):
    whole = lattice(*shape)
    grid_map = whole._replace(buses=np.arange(len(whole.buses) + 1))  # and a bus on its own
    points = draw(grid_map, np.zeros(len(grid_map.buses), int)).points
    lengths = np.linalg.norm(np.diff(points[grid_map.branches], axis=1), axis=2)
    assert np.isfinite(points).all() and len(np.unique(points.round(3), axis=0)) == len(points)
    assert (lengths < 3 * np.ptp(points, axis=0).max() / max(shape)).all()


def test_a_study_report_shows_findings_figures_and_whole_tables_that_sort_and_search(tmp_path, browser):
    from matplotlib.figure import Figure

    study = {"format": 1, "study": "trial", "findings": [HOSTILE], "captions": {"a.png": "A caption."}, "seed": 41}
    (tmp_path / "study.json").write_text(json.dumps(study))
    (tmp_path / "a.csv").write_text(f"name,seconds\n{HOSTILE},0.123456789\n")
    numbers = np.random.default_rng(0).permutation(12_000) - 500
    (tmp_path / "b.csv").write_text("name,value\nnone,\n" + "".join(f"row {each},{each}\n" for each in numbers))
    Figure((3, 2), dpi=100).savefig(tmp_path / "a.png")
    assert gridtear(f"report {tmp_path}") == 0
    browser.open(tmp_path / "report.html")
    text = browser.value("document.body.innerText")
    assert text.count(HOSTILE) == 2 and "A caption." in text and "0.1235" in text and "41" in text
    assert browser.value("[...document.images].map(image => image.naturalWidth)") == [300]

    table = "section:nth-of-type(4) .table"
    for wanted in (["-500", "-499"], ["11499", "11498"]):
        browser.click(f"{table} th:nth-child(2) button")
        assert [row[1] for row in browser.rows(table)[:2]] == wanted
    browser.click(f"{table} .more")
    assert [int(row[1]) for row in browser.rows(table)] == list(range(11_499, 11_299, -1))
    browser.type(table, "ROW -49")
    assert [int(row[1]) for row in browser.rows(table)] == [-49, *range(-490, -500, -1)]
    assert browser.problems() == []


def test_a_screens_report_leads_with_its_verdict_and_the_worst_rows_and_plots_their_traces(case, browser):
    Path(case).write_text(Path(case).read_text().split("[[event]]")[0] + "[criteria]\nfrequency = [59.0, 60.3]\n")
    faults = {"mild": 0.02, "lost": 5.0, "long": 0.1}
    entry = '[[contingency]]\nname = "{}"\nevent = [{{at = 0.1, kind = "fault", bus = 1, duration = {}}}]\n'
    Path("list.toml").write_text("".join(entry.format(*fault) for fault in faults.items()))
    assert gridtear(f"screen {case} --list list.toml --out out --ranks 1") == 0
    browser.open(Path("out/report.html"))
    verdict = browser.value("document.querySelector('h1 + .verdict.bad h2').innerText")
    assert verdict == "Of 3 contingencies: 1 unstable, 1 stable but outside the criteria"
    rows = browser.rows(".table")
    assert [row[1:3] for row in rows] == [["lost", "unstable"], ["long", "stable"], ["mild", "stable"]]
    assert [row[4] for row in rows] == ["FAIL", "FAIL", "pass"]
    assert "1:1 (B1)" in rows[0]
    browser.click("details:nth-of-type(2) summary")
    browser.wait_for("document.getElementById('rank-2-vm').data")
    kept = Path("out", browser.value("document.querySelector('details:nth-of-type(2) a').getAttribute('href')"))
    assert summary_of(kept.parent)["events"][0]["duration"] == 0.1
    np.testing.assert_allclose(browser.lines("rank-2-vm")["vm:1 (B1)"], rows_of(kept.parent)[:, :2], atol=1e-6)
    assert browser.problems() == []
    page = kept.read_text()
    assert (
        page.index("Stable, but fails 1 of 1 criterion: frequency") < page.index("<td>FAIL") < page.index("Worst sig")
    )


def test_a_comparison_plots_any_signal_of_each_input_with_their_difference(tmp_path, browser):
    times = np.arange(50) * 0.04
    values = np.random.default_rng(0).uniform(0.5, 1, (50, 8))
    values[7, 0] = np.nan
    header = "time," + ",".join(f"vm:{bus}" for bus in range(8))
    for name, factors in (("a", 1), ("b", np.linspace(1.01, 1.08, 8))):
        np.savetxt(tmp_path / f"{name}.csv", np.column_stack([times, values * factors]), "%.17g", ",", header=header)
    assert gridtear(f"compare {tmp_path}/a.csv {tmp_path}/b.csv --out {tmp_path}/out") == 0
    browser.open(tmp_path / "out/report.html")
    assert [row[1] for row in browser.rows(".signals")[:3]] == ["vm:7", "vm:6", "vm:5"]
    browser.click(".signals .clear")
    browser.type(".signals", "vm:0")
    browser.click(".signals td input")
    browser.wait_for("document.getElementById('traces-vm').data.length == 3")
    lines = browser.lines("traces-vm")
    for name, factor in (("a.csv", 1), ("b.csv", 1.01), ("b.csv less the reference", 0.01)):
        np.testing.assert_allclose(lines[name], np.column_stack([times, factor * values[:, 0]]), rtol=2e-5)
    assert browser.problems() == []


@pytest.mark.parametrize("seed", range(10))
def test_an_outline_keeps_each_signals_ends_and_extremes_and_both_sides_of_a_jump(seed):
    random = np.random.default_rng(seed)
    rows, most = random.integers(100, 900), random.integers(8, 90)
    jump = random.integers(1, rows - 1)
    times = np.arange(rows) - 1.0 * (np.arange(rows) > jump)
    dying = random.uniform(0.9, 1.1) * (np.arange(rows) <= jump)
    table = np.column_stack([times, random.normal(size=(rows, 3)), dying, np.arange(rows) > jump])
    found = outline(np.array_split(table, random.integers(1, 60)), rows, most)
    values = found.start + found.changes
    assert len(values) <= most + 4 and (np.diff(found.times) >= 0).all()
    for part in (lambda each: each[[0, -1]], lambda each: each.min(axis=0), lambda each: each.max(axis=0)):
        np.testing.assert_allclose(part(values), part(table[:, 1:]), atol=1e-6)
    assert values[:, -2].min() == 0
    assert found.times[values[:, -1] == 0].max() == found.times[values[:, -1] == 1].min() == jump


@pytest.mark.parametrize(
    ("changes", "headline"),
    [
        ({"warnings": ["1 machine lost synchronism: 5:1 at 0.9 s"]}, 'bad"><h2>Unstable: synchronism is lost'),
        ({"outcome": "unstable", "cause": "blackout"}, 'bad"><h2>Unstable: an island is dead'),
        ({"status": "failed", "time": 0.7}, 'bad"><h2>The run failed at 0.7 s'),
    ],
)
def test_a_run_that_went_wrong_says_so_first(tmp_path, changes, headline):
    shutil.copytree(ROOT / "tests/stored/format_1/rms", tmp_path / "out")
    (tmp_path / "out/run.json").write_text(json.dumps(summary_of(tmp_path / "out") | {"status": "finished"} | changes))
    assert gridtear(f"report {tmp_path}/out") == 0
    assert f'</h1>\n<div class="verdict {headline}</h2>' in (tmp_path / "out/report.html").read_text()


def test_a_hybrid_runs_page_shows_where_and_when_its_region_ran(case, browser):
    events = (f'--event at={at},kind="{kind}-emt",buses=[2,3,4]' for at, kind in ((0.2, "start"), (1.5, "end")))
    fault = 'at=0.5,kind="fault",bus=3,duration=0.1,x=0.5'
    Path(case).write_text(Path(case).read_text().partition("[[event]]")[0])
    flags = f"--domain hybrid --until 4 --record v:3:a --record speed:1:1 --event {fault} {' '.join(events)}"
    assert gridtear(f"run {case} --out out --ranks 1 {flags}") == 0
    browser.open(Path("out/report.html"))
    assert browser.problems() == []
    drawn = browser.value("document.getElementById('regions').data.map(each => [each.name, each.text])")
    assert drawn[-1] == ["0.2 to 1.5 s: 3 buses", ["bus 2", "bus 3", "bus 4"]]
    assert browser.value("document.querySelectorAll('#regions .js-line').length") == 3, "its ties"
    shade = browser.value("document.getElementById('traces-v').layout.shapes.at(-1)")
    assert (shade["x0"], shade["x1"]) == (0.2, 1.5)
    times = browser.lines("traces-speed")["speed:1:1 (B1)"][:, 0]
    assert len(times) < 4000 and np.diff(times).max() < 0.02, "thinning must leave enough of the coarse rows"
