"""Charts as the figures that plotly.js draws."""

import html
import math
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from swingdesk.reports.charts import Chart, Trace
from swingdesk.reports.figures import one_line

Spec = dict[str, Any]

# Distinct under the common kinds of colour blindness.
_COLOURS = ((23, 84, 140), (217, 119, 6), (15, 138, 120), (150, 70, 140), (110, 120, 132))
_TINTS = ((219, 230, 241), (171, 197, 222))  # of the outer band and the inner
_BLUES = [[0, "#f1f6fb"], [0.5, "#6ba3d3"], [1, "#0f3a63"]]
_SIGNED = [[0, "#b45309"], [0.25, "#f0b875"], [0.5, "#fff"], [0.75, "#6ba3d3"], [1, "#0f3a63"]]
_MOST_NAMED_MONTHS = 14
_SHADE = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"} | {
    "fillcolor": "#dff1ec",
    "line": {"width": 0},
}
_LINE, _INK = "#e6eaee", "#44505c"


def plot(chart: Chart) -> Spec:
    layout: Spec = {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": _INK},
        "margin": {"l": 8, "r": 8, "t": 30, "b": 8},
        "legend": {"orientation": "h", "x": 0, "y": 1.07 if chart.marks else 1.01},
        "showlegend": len(chart.traces) > 1,
        "xaxis": _axis(chart.x) | {"showgrid": False, "ticks": "outside", "tickcolor": _LINE},
        "yaxis": _axis(chart.y) | {"nticks": 8, "ticklabelstandoff": 4},
        "bargap": 0.5 if all(len(trace.values) < 5 for trace in chart.traces) else 0.12,
        "shapes": [_SHADE | {"x0": low, "x1": high} for low, high in chart.shaded],
        "annotations": [],
    }
    layout["legend"] |= {"yanchor": "bottom", "traceorder": "normal"}
    data, colours = [], cycle(_COLOURS)
    for at, trace in enumerate(chart.traces):
        colour = _TINTS[at] if trace.style == "band" else next(colours)
        data += _drawn(trace, colour, chart)
        index = trace.values.index
        if index.inferred_type == "string" or _are_few_months(index):
            layout["xaxis"]["type"] = "category"  # or a name could be taken for a number
        elif index.dtype.kind == "f" and np.abs(index).max() >= 1e6:
            layout["xaxis"]["nticks"] = 6  # or their labels would run into each other
        if trace.right:
            side = {"overlaying": "y", "side": "right", "showgrid": False, "zeroline": False}
            layout["yaxis2"] = _axis(chart.second) | side | {"tickmode": "auto"}
    if chart.heat is not None:
        places = {"x": _places(chart.heat.index), "y": _places(chart.heat.columns)}
        shades = {"z": [_numbers(row) for row in chart.heat.to_numpy().T], "colorscale": _BLUES}
        if (chart.heat.to_numpy() < -1e-6 * np.nanmax(chart.heat.abs())).any():
            shades |= {"colorscale": _SIGNED, "zmid": 0}
        data.append({"type": "heatmap", **places, **shades, "colorbar": _key(chart), "name": ""})
    for at, (name, x) in enumerate(sorted(chart.marks.items(), key=lambda mark: mark[1])):
        line = {"color": _INK, "width": 1, "dash": "dot"}
        place = {"x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1}
        layout["shapes"].append({"type": "line", "line": line, **place})
        # Each on its own row, so that close marks stay legible.
        words = {"text": _text(name), "showarrow": False, "bgcolor": "rgba(255,255,255,0.85)"}
        layout["annotations"].append(
            words | {"x": x, "yref": "paper", "y": 1, "yanchor": "bottom", "yshift": -17 * at}
        )
    return {"data": data, "layout": layout}


def _text(words: str) -> str:
    """plotly.js reads tags and links in its labels, and formulas between dollar signs."""
    return html.escape(one_line(words), quote=False).replace("$", "&#36;")


def _axis(title: str) -> Spec:
    return {
        "title": {"text": _text(title), "standoff": 10},
        "automargin": True,
        "gridcolor": _LINE,
        "zerolinecolor": "#b9c2cb",
        "separatethousands": True,
        "exponentformat": "none",
    }


def _key(chart: Chart) -> Spec:
    title = {"text": _text(chart.second), "side": "right"}
    return {"title": title, "thickness": 10, "outlinewidth": 0, "tickformat": ",~r"}


def _numbers(values: Any) -> list[float | None]:
    """Eight digits are more than a screen shows. What is not finite leaves a gap."""
    numbers = np.asarray(values, dtype=float).tolist()
    return [float(f"{x:.8g}") if math.isfinite(x) else None for x in numbers]


def _are_few_months(index: pd.Index) -> bool:
    """Whether each month can have a label. More go on an axis of dates."""
    return isinstance(index, pd.PeriodIndex) and len(index) <= _MOST_NAMED_MONTHS


def _places(index: pd.Index) -> list[Any]:
    if isinstance(index, pd.DatetimeIndex):
        return list(index.strftime("%Y-%m-%d %H:%M" if index.tz else "%Y-%m-%d"))
    if isinstance(index, pd.PeriodIndex):
        return list(index.strftime("%b<br>%y" if _are_few_months(index) else "%Y-%m-01"))
    return _numbers(index) if index.dtype.kind in "iuf" else [_text(str(key)) for key in index]


def _drawn(trace: Trace, colour: tuple[int, int, int], chart: Chart) -> list[Spec]:
    def paint(opacity: float = 1.0) -> str:
        return "rgba({},{},{},{})".format(*colour, opacity)

    values = trace.values
    timed = isinstance(values.index, pd.DatetimeIndex)
    if timed and trace.style in ("steps", "area") and len(values) > 1:  # or the last has no width
        end = values.index[-1] + (values.index[-1] - values.index[-2])
        values = pd.concat([values, values.iloc[-1:].set_axis([end])])
    spec: Spec = {
        "type": "scatter",
        "mode": "lines" if len(trace.values) > 1 else "markers",
        "name": _text(trace.name),
        "x": _places(values.index),
        "y": _numbers(values),
        "yaxis": "y2" if trace.right else "y",
        "line": {"color": paint(), "width": 1.5},
    }
    match trace.style:
        case "bars":
            return [spec | {"type": "bar", "marker": {"color": paint(0.85)}}]
        case "band":
            edge = spec | {"line": {"width": 0, "color": paint()}, "legendgroup": spec["name"]}
            filled = {"y": _numbers(trace.other), "fill": "tonexty", "fillcolor": paint(0.85)}
            return [edge | {"showlegend": False}, edge | filled]
        case "dots":
            marker = {"color": _numbers(trace.other), "colorscale": "Viridis", "size": 4}
            return [
                spec
                | {
                    "mode": "markers",
                    "marker": marker | {"colorbar": _key(chart)},
                    "showlegend": False,
                }
            ]
        case "faint":
            spec["line"] = {"color": "#b9c2cb", "width": 1}
        case "dashed":
            spec["line"]["dash"] = "dot"
        case "steps":
            spec["line"]["shape"] = "hv"
        case "area":
            # A value holds from its time onwards, but stands in the middle of its bin.
            spec["line"] |= {"shape": "hv" if timed else "hvh", "width": 1}
            spec |= {"fill": "tozeroy", "fillcolor": paint(0.25)}
    return [spec]
