"""The sweep as an SVG chart, the same bytes each time."""

from __future__ import annotations

import io
import math
import re

from markupsafe import Markup

from ralim.optimiser.explain.explanation import Sweep

_STYLE = {
    "svg.hashsalt": "ralim",
    "svg.fonttype": "none",
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
}


def sweep_chart(sweep: Sweep, label: str) -> Markup:
    import matplotlib.style
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    values = [value for value, _ in sweep.points]
    heights = [
        math.nan if solution.objective_value is None else solution.objective_value
        for _, solution in sweep.points
    ]
    svg = io.StringIO()
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(7.5, 2.6), layout="constrained")
        axes = figure.subplots()
        axes.plot(values, heights, "o-", color="#1f5fa8")
        if any(height < 0 for height in heights) and any(height > 0 for height in heights):
            axes.axhline(0, color="#b3362b", linewidth=0.8)
        axes.set(xlabel=sweep.param if sweep.param.isascii() else "param", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=all(isinstance(v, int) for v in values)))
        axes.grid(axis="y", color="#e3e7ec")
        figure.savefig(
            svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    drawing = svg.getvalue()
    # Inside HTML it needs no prologue and no namespaces.
    return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", drawing[drawing.index("<svg") :]))
