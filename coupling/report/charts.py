"""Plotly figures, as the plain dictionaries that plotly.js reads."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from coupling.report.layout import COLOURS, CUT_COLOUR, Drawing
from coupling.report.page import label
from coupling.report.traces.outline import origin
from coupling.report.traces.overview import Curve
from gridtear_common.arrays import Array, Floats, Integers

Figure = dict[str, Any]
_MOST_MARKS = 60
_STAGE_COLOURS = {
    "components": "#2b7bba",
    "network": "#3a9d5d",
    "cut": CUT_COLOUR,
    "communication": "#8e6bbf",
    "output": "#ee8a1d",
    "idle": "#b9c0c9",
}
_AXIS = {"gridcolor": "#e8ebef", "zeroline": False, "automargin": True}


def packed(values: Array, dtype: str = "f4") -> dict[str, str]:
    with np.errstate(over="ignore"):
        return {"dtype": dtype, "bdata": base64.b64encode(values.astype(f"<{dtype}").tobytes()).decode()}


def _layout(height: int, **more: Any) -> Figure:
    return {"height": height, "margin": {"l": 10, "r": 10, "t": 28, "b": 10}, "hovermode": "closest", **more}


_MAP_AXES = {"xaxis": {"visible": False}, "yaxis": {"visible": False, "scaleanchor": "x"}}


def _on_the_page(drawing: Drawing) -> Integers:
    points = drawing.points - drawing.points.min(axis=0)
    return np.asarray(np.round(points * 10_000 / (points.max() or 1)).astype(int))


def _is_small(points: Integers) -> bool:
    return len(points) <= 400


def _branches(points: Integers, ends: Integers, colour: str, width: float, **more: Any) -> list[Figure]:
    """One path for them all: as a trace, each branch would be an element of the page."""
    path = "".join(f"M{x},{y}L{to_x},{to_y}" for x, y, to_x, to_y in points[ends].reshape(-1, 4).tolist())
    line = {"color": colour, "width": width if _is_small(points) else width / 2}
    return [{"type": "path", "path": path, "line": line, **more}] if path else []


def _buses(points: Integers, members: Integers, colour: str, size: float, text: list[str], **more: Any) -> Figure:
    marker = {"color": colour, "size": size if _is_small(points) else size / 2}
    place = {"x": packed(points[members, 0]), "y": packed(points[members, 1])}
    return {**place, "mode": "markers", "marker": marker, "text": text, "hoverinfo": "text", **more}


def grid_figure(drawing: Drawing) -> Figure:
    points = _on_the_page(drawing)
    shapes = _branches(points, drawing.inner, "#c3c9d1", 1, layer="below")
    shapes += _branches(points, drawing.cut, CUT_COLOUR, 2.5)
    data = []
    # Parts share a trace once the colours run out, so that a thousand parts draw as quickly as twelve.
    for index, colour in enumerate(COLOURS):
        members = np.flatnonzero(drawing.parts % len(COLOURS) == index)
        parts = np.unique(drawing.parts[members]).tolist()
        if parts:
            name = f"part {parts[0]}" + (f" and {len(parts) - 1} more" if len(parts) > 1 else "")
            text = [f"{drawing.names[member]}, part {drawing.parts[member]}" for member in members]
            data.append(_buses(points, members, colour, 8, text, name=name))
    return {"data": data, "layout": _layout(460, showlegend=True, shapes=shapes, **_MAP_AXES)}


class Area(NamedTuple):
    """The regions of one span of time, by the points of a drawing."""

    name: str
    members: Integers
    ties: Integers  # (ties, 2)


def regions_figure(drawing: Drawing, areas: Sequence[Area]) -> Figure:
    points = _on_the_page(drawing)
    shapes = _branches(points, np.concatenate([drawing.inner, drawing.cut]), "#c3c9d1", 1, layer="below")
    data = [_buses(points, np.arange(len(points)), "#9aa3ae", 6, drawing.names, name="in RMS")]
    # The largest lie beneath, and are drawn largest, so that a region within another shows.
    for rank, number in enumerate(sorted(range(len(areas)), key=lambda each: -len(areas[each].members))):
        name, members, ties = areas[number]
        colour, group = COLOURS[number], {"legendgroup": str(number), "legendrank": number}
        x, y = (packed(each) for each in drawing._replace(points=points.astype(float)).lines(ties))
        line = {"mode": "lines", "line": {"color": colour, "width": 3}, "hoverinfo": "skip", "showlegend": False}
        size = 10 + 3 * min(3, len(areas) - 1 - rank)
        text = [drawing.names[member] for member in members]
        data += [{"x": x, "y": y, **line, **group}, _buses(points, members, colour, size, text, name=name, **group)]
    return {"data": data, "layout": _layout(460, showlegend=True, shapes=shapes, **_MAP_AXES)}


def spans_figure(spans: Sequence[tuple[float, float, int]], until: float) -> Figure:
    """A bar from the start of each to its end, as high as it has buses."""
    bars = {
        "type": "bar",
        "x": [(begun + ended) / 2 for begun, ended, _ in spans],
        "width": [ended - begun for begun, ended, _ in spans],
        "y": [buses for *_, buses in spans],
        "marker": {"color": [COLOURS[number % len(COLOURS)] for number in range(len(spans))]},
        "hovertext": [f"{begun:.10g} to {ended:.10g} s: {buses:,} in EMT" for begun, ended, buses in spans],
        "hoverinfo": "text",
    }
    xaxis = {**_AXIS, "title": {"text": "time (s)"}, "range": [0, until]}
    return {"data": [bars], "layout": _layout(190, xaxis=xaxis, yaxis={**_AXIS, "title": {"text": "buses in EMT"}})}


def line(curve: Curve, shared_times: Floats | None = None) -> Figure:
    """As changes from the start, since single precision would turn the small swings of a quiet run into stairs."""
    start = float(origin(curve.values[:1])[0])
    times = {} if curve.times is shared_times else {"x": packed(curve.times, "f8")}
    return {**times, "start": start, "y": packed(curve.values - start)}


def traces_figure(
    marks: Sequence[tuple[float, str]],
    envelope: tuple[Curve, Curve] | None = None,
    signals: int = 0,
    shaded: Sequence[tuple[float, float]] = (),
) -> Figure:
    """With no lines yet: an explorer adds them. The spans of time that are `shaded` lie behind them."""
    marked = _marked(marks)
    shade = {"type": "rect", "y0": 0, "y1": 1, "yref": "paper", "layer": "below", "line": {"width": 0}}
    marked["shapes"] += [{**shade, "x0": x0, "x1": x1, "fillcolor": "rgba(238,138,29,0.1)"} for x0, x1 in shaded]
    xaxis = {**_AXIS, "title": {"text": "time (s)"}}
    figure = {"colours": COLOURS, "layout": _layout(360, showlegend=True, xaxis=xaxis, yaxis=_AXIS, **marked)}
    if not envelope:
        return figure
    band = {"line": {"width": 0}, "legendgroup": "all", "name": f"all {signals:,}"}
    styles = {**band, "showlegend": False}, {**band, "fill": "tonexty", "fillcolor": "rgba(120,135,155,0.2)"}
    edges = [{**line(edge), "name": edge.name, "style": style} for edge, style in zip(envelope, styles, strict=True)]
    return {**figure, "band": edges}


def with_differences(figure: Figure) -> Figure:
    """With a second axis, y2, beneath the first."""
    layout = figure["layout"]
    axes = {
        "xaxis": {**layout["xaxis"], "anchor": "y2"},
        "yaxis": {**_AXIS, "domain": [0.33, 1]},
        "yaxis2": {**_AXIS, "domain": [0, 0.27], "title": {"text": "difference"}, "exponentformat": "e"},
    }
    return {**figure, "layout": {**layout, **axes, "height": 480}}


def unmarked(marks: Sequence[tuple[float, str]]) -> str:
    instants = len({round(time, 9) for time, _ in marks})
    return f"The first {_MOST_MARKS} of {instants:,} instants of events are marked." if instants > _MOST_MARKS else ""


def _marked(marks: Sequence[tuple[float, str]]) -> Figure:
    at_each: dict[float, list[str]] = {}
    for time, text in marks:
        at_each.setdefault(round(time, 9), []).append(label(text))
    shapes = []
    annotations = []
    for time in sorted(at_each)[:_MOST_MARKS]:
        dotted = {"color": "#586372", "width": 1, "dash": "dot"}
        shapes.append({"type": "line", "x0": time, "x1": time, "y0": 0, "y1": 1, "yref": "paper", "line": dotted})
        hover = "<br>".join([f"{time:g} s", *at_each[time][:10]])
        place = {"x": time, "y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False}
        annotations.append({**place, "text": "\u25bc", "hovertext": hover, "font": {"color": "#586372", "size": 10}})
    return {"shapes": shapes, "annotations": annotations}


def losses_figure(times: Sequence[float], megawatts: Mapping[str, Sequence[float]]) -> Figure:
    """Each value holds until the next time."""
    data = [
        {"x": list(times), "y": list(values), "name": name, "mode": "lines", "line": {"shape": "hv", "color": colour}}
        for (name, values), colour in zip(megawatts.items(), COLOURS, strict=False)
    ]
    axes = {"xaxis": {**_AXIS, "title": {"text": "time (s)"}}, "yaxis": {**_AXIS, "title": {"text": "MW"}}}
    return {"data": data, "layout": _layout(260, showlegend=True, **axes)}


def ranks_figure(per_rank: Sequence[Mapping[str, float]]) -> Figure:
    data = [
        {
            "type": "bar",
            "orientation": "h",
            "name": stage,
            "x": [rank.get(stage, 0) for rank in per_rank],
            "y": [f"rank {rank} " for rank in range(len(per_rank))],
            "marker": {"color": colour},
            "hovertemplate": f"%{{y}}<br>{stage}: %{{x:.4g}} s<extra></extra>",
        }
        for stage, colour in _STAGE_COLOURS.items()
    ]
    layout = _layout(
        min(700, 115 + 32 * len(per_rank)),
        barmode="stack",
        xaxis={**_AXIS, "title": {"text": "seconds in the time loop"}},
        yaxis={"autorange": "reversed", "automargin": True},
        legend={"orientation": "h", "traceorder": "normal", "y": 1, "yanchor": "bottom"},
    )
    return {"data": data, "layout": layout}
