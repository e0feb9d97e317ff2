"""Files of results."""

import csv
from collections.abc import Iterable, Sequence
from functools import partial
from io import BytesIO
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic_core import to_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, SKY, GREEN, GREY = "#0072b2", "#56b4e9", "#009e73", "#777777"
ORANGE, RED, PURPLE = "#e69f00", "#d55e00", "#cc79a7"


def _cell(value: object) -> object:
    """A spreadsheet would run text that begins like a formula; an apostrophe keeps it text."""
    if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@"):
        return f"'{value}"
    return "" if isinstance(value, float) and isnan(value) else value


def write_csv(path: Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(headings)
        writer.writerows(map(_cell, row) for row in rows)


def as_json(document: Any) -> bytes:
    return to_json(document, indent=1, inf_nan_mode="null") + b"\n"


def write_json(path: Path, document: Any) -> None:
    path.write_bytes(as_json(document))


def new_figure(width_in: float, height_in: float) -> "Figure":
    from matplotlib.figure import Figure  # slow to load, and most commands draw nothing

    figure = Figure((width_in, height_in), dpi=130, layout="constrained")
    vars(figure)["_repr_png_"] = partial(_png, figure)  # a notebook shows it, even without pyplot
    return figure


def _png(figure: "Figure") -> bytes:
    figure.savefig(image := BytesIO(), format="png")
    return image.getvalue()


def tidy(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)
    axes.set_axisbelow(True)
