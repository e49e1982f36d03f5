"""What all plots share: their style, and how they are saved. None of them needs a display."""

import io
import logging
import warnings
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpmpc_codegen.storage import write_atomically

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
HIGHLIGHT = "#D55E00"
INK = "#222222"
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#777777")

logging.getLogger("matplotlib").setLevel(logging.ERROR)


def plain(text: str) -> str:
    """Users' text, which Matplotlib must not take for a formula."""
    return "".join(each if each.isprintable() or each == "\n" else " " for each in text).replace("$", r"\$")


def finish(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set_title(plain(title), loc="left", fontsize=11)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, framealpha=0.85)


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        # Such as a script that the font lacks, or a label too long for the layout. Users can mend neither.
        warnings.simplefilter("ignore", UserWarning)
        figure.savefig(content, format="png", dpi=110, metadata={"Software": None})
    return content.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    write_atomically(path, png(figure))
