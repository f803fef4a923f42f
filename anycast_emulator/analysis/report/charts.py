"""The look that every plot shares."""

from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

# Okabe and Ito's colors, which readers with color blindness can tell apart.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c564b", "#666666")
INK = "#1f2933"
GUIDE = {"color": INK, "width": 1.2, "dash": "dash"}
LOG_TICKS = [digit * 10.0**power for power in range(-3, 7) for digit in (1, 2, 5)]

_AXIS = {
    "gridcolor": "#edf0f3",
    "linecolor": "#c5ccd4",
    "zeroline": False,
    "automargin": True,
    "title": {"standoff": 8},
}
_TEMPLATE = {
    "layout": {
        "colorway": COLORS,
        "font": {"family": "Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 56, "r": 16, "t": 30, "b": 42},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


def chart(x_title: str, y_title: str, *, height: int = 300, **y_axis: Any) -> go.Figure:
    figure = go.Figure(layout={"template": _TEMPLATE, "height": height})
    figure.update_xaxes(title=x_title)
    figure.update_yaxes({"title": y_title, "rangemode": "tozero", **y_axis})
    return figure


def add_line(figure: go.Figure, name: str, x: ArrayLike, y: ArrayLike, **line: Any) -> None:
    """NaN and infinity leave a gap."""
    values = np.asarray(y, dtype=np.float32)
    figure.add_scatter(
        x=np.asarray(x, dtype=np.float32),
        y=np.where(np.isfinite(values), values, np.nan),
        name=escape(name, quote=False),
        mode="lines" if len(values) > 1 else "markers",
        line={"width": 1.7, **line},
    )
