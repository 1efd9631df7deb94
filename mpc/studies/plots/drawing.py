"""One look for every plot, and one way to save it. Users' names are never read as mathematics."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from zoneinfo import ZoneInfo

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from mpc.config.errors import InputError
from mpc.config.files.text import write_file
from mpc.units import DAY, Array

INK, MUTED, FILL, RULE, ACCENT, ALARM = "#1f2a33", "#66737f", "#c3ccd4", "#e3e7eb", "#2c5f82", "#b3261e"
FORMATS = (".png", ".svg", ".pdf")


@contextmanager
def style() -> Iterator[None]:
    """The plots' common style. Make and save a figure inside it."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rc("text", parse_math=False, usetex=False, color=INK)
        matplotlib.rc("font", size=9)
        matplotlib.rc("axes", edgecolor=FILL, labelcolor=MUTED, grid=True, axisbelow=True, xmargin=0)
        matplotlib.rc("axes", titlelocation="left", titlesize=10, titleweight="bold")
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("axes.formatter", useoffset=False)
        matplotlib.rc("grid", color=RULE, linewidth=0.6)
        matplotlib.rc("xtick", color=FILL, labelcolor=MUTED)
        matplotlib.rc("ytick", color=FILL, labelcolor=MUTED)
        matplotlib.rc("legend", frameon=False)
        matplotlib.rc("svg", fonttype="none", hashsalt="wellmpc")
        matplotlib.rc("figure.constrained_layout", use=True)
        # A name in a script that the font lacks is drawn as boxes, which is no reason for a warning.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def label(name: str, longest: int = 24) -> str:
    """A user's name on one short line."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def dates(times: Array | Sequence[float]) -> Array:
    """POSIX times as matplotlib counts them."""
    return np.asarray(np.divide(times, DAY))


def time_axis(axes: Axes, zone: ZoneInfo, ticks: int = 10) -> None:
    locator = AutoDateLocator(zone, minticks=2, maxticks=ticks)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    zeros = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    axes.xaxis.set_major_formatter(
        ConciseDateFormatter(locator, zone, formats, zero_formats=zeros, show_offset=False)  # type: ignore[no-untyped-call]
    )


def legend_above(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0.1)


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError.at(path, "this is not a kind of picture", f"End the name in {' or '.join(FORMATS)}")


def save(figure: Figure, path: Path) -> None:
    check_plot_path(path)
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    write_file(path, picture.getvalue())
