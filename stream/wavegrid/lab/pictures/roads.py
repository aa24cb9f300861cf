"""Draws a road file: the lines selected, their direction, and the segments."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from wavegrid.lab.pictures.errors import COLOURS
from wavegrid.model.centre_line import CentreLine
from wavegrid.model.config.segment import Segment
from wavegrid.model.errors import WavegridError
from wavegrid.model.probes import Floats
from wavegrid.model.text import printable

_COLOURS = COLOURS[:-1]  # Black marks the segments.
_ARROWS, _MOST_LABELS = 8, 24


def road_picture(
    path: Path,
    drawn: Sequence[Floats],
    roads: Mapping[str, CentreLine],
    segments: Sequence[Segment] = (),
) -> None:
    """`drawn` is every line of the file, and `roads` those that were taken, by their titles."""
    figure = Figure(figsize=(10, 7), dpi=120, layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise WavegridError(f"--picture {printable(path.name)} must end in .png, .svg or .pdf")
    panel = figure.subplots()
    rest = LineCollection(drawn, colors="#bbbbbb", linewidths=0.8, label="in the file", zorder=1)
    panel.add_collection(rest, autolim=False)
    for number, (title, line) in enumerate(roads.items()):
        colour = _COLOURS[number % len(_COLOURS)]
        named = f" {_text(title)}, {line.length_m:,.0f} m" if number < 2 * len(_COLOURS) else None
        panel.plot(line.longitude, line.latitude, color=colour, linewidth=1.6, label=named)
        panel.plot(*line.vertices[0], "o", color=colour, markersize=8)
        # Staggered, so that the arrows of two carriageways do not hide each other.
        east, north, heading_deg = line.at((np.arange(_ARROWS) + 0.25) / _ARROWS * line.length_m)
        way = np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))
        panel.quiver(east, north, *way, color=colour, pivot="mid", scale=30, width=0.006, zorder=3)
    for number, segment in enumerate(segments):
        line = CentreLine.through(segment.centre_line or [])
        panel.plot(*line.vertices[0], "k.", markersize=7, zorder=4)
        if number % (len(segments) // _MOST_LABELS + 1) == 0:
            east, north, heading_deg = line.at([line.length_m / 2])
            right = np.sin(np.radians(heading_deg[0] + 90)), np.cos(np.radians(heading_deg[0] + 90))
            panel.annotate(
                _text(segment.id),
                (east[0], north[0]),
                (14 * right[0], 14 * right[1]),
                textcoords="offset points",
                horizontalalignment="left" if right[0] > 0 else "right",
                verticalalignment="center",
                fontsize=8,
            )
    latitude = np.mean([line.latitude[0] for line in roads.values()])
    panel.set_aspect(1 / max(np.cos(np.radians(latitude)), 0.01), adjustable="datalim")
    panel.margins(0.1)
    panel.ticklabel_format(useOffset=False)
    panel.set(xlabel="Longitude", ylabel="Latitude")
    panel.set_title("Traffic enters at the circle and follows the arrows", fontsize=10)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path)


def _text(name: str) -> str:
    """Between two dollar signs, Matplotlib would read a formula."""
    return printable(name).replace("$", r"\$")
