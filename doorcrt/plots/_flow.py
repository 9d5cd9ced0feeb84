"""A CONSORT flow diagram. Lengths are in inches, measured from the top left."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, Rectangle
from matplotlib.textpath import text_to_path

from doorcrt.plots._style import GUIDE, INK, TINT, axes, visible

_WIDTH = 6.8
_MOST_COLUMNS = 4
_MOST_NARROW_LINES = 14
_LARGE, _SMALL = 9.0, 8.0  # points
_NARROWEST = 2.2
_PADDING = 0.07
_ARROW = 0.24
_GAP = 0.1
_MARGIN = 0.3  # for the stages' names, or for the line that leads to each row
_INDENT = 0.11
_MOST_LETTERS = 240


class Box(NamedTuple):
    """The words in one box: a title in bold, plain lines, and a bulleted list."""

    title: str
    lines: Sequence[str] = ()
    reasons: Sequence[str] = ()


class _Line(NamedTuple):
    text: str
    font: FontProperties
    indent: float
    has_bullet: bool


@dataclass(frozen=True)
class _Typeset:
    """A box whose words are broken into lines that fit it."""

    lines: list[_Line]
    width: float
    leading: float

    @property
    def height(self) -> float:
        return len(self.lines) * self.leading + 2 * _PADDING


def draw_flow(
    top: Box,
    stages: Sequence[str],
    groups: Sequence[Sequence[Box]],
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a top box, and from it each randomized group's box at every stage.

    A few groups stand side by side. If they would be too narrow, each takes a row.
    """
    ax = axes(ax, _WIDTH)
    if _suit_columns(groups, _font(ax, _SMALL)):
        height = _in_columns(ax, top, stages, groups)
    else:
        height = _in_rows(ax, top, stages, groups)
    # The type was fitted to the boxes in inches, so nothing may rescale the axes.
    figure = ax.get_figure()
    assert isinstance(figure, Figure)
    figure.set_layout_engine("none")
    figure.set_size_inches(_WIDTH + _GAP, height + _GAP)
    ax.set_position((0, 0, 1, 1))
    ax.set_xlim(-_GAP / 2, _WIDTH + _GAP / 2)
    ax.set_ylim(height + _GAP / 2, -_GAP / 2)
    ax.set_axis_off()
    return ax


def _suit_columns(groups: Sequence[Sequence[Box]], plain: FontProperties) -> bool:
    if len(groups) <= 2:
        return True
    if len(groups) > _MOST_COLUMNS:
        return False
    width = (_WIDTH - _MARGIN) / len(groups) - _GAP
    boxes = [_typeset(box, width, plain) for boxes in groups for box in boxes]
    return max(len(box.lines) for box in boxes) <= _MOST_NARROW_LINES


def _in_columns(
    ax: Axes, top: Box, stages: Sequence[str], groups: Sequence[Sequence[Box]]
) -> float:
    """Draw the groups side by side, and return the height."""
    plain = _font(ax, _LARGE if len(groups) <= 2 else _SMALL)
    pitch = (_WIDTH - _MARGIN + _GAP) / len(groups)
    needed = max(_widest(boxes, plain) for boxes in groups)
    width = min(max(needed, _NARROWEST), pitch - _GAP)
    pitch = min(pitch, width + _MARGIN)
    middle = (_WIDTH + _MARGIN) / 2
    centres = middle + pitch * (np.arange(len(groups)) - (len(groups) - 1) / 2)
    margin = centres[0] - (width + _MARGIN) / 2

    head = _snug(top, 0.7 * _WIDTH, plain)
    _draw_box(ax, head, middle - head.width / 2, 0, head.height, TINT)
    y = head.height + _ARROW / 2
    _draw_line(ax, [middle, middle], [head.height, y])
    _draw_line(ax, [centres[0], centres[-1]], [y, y])

    for stage, *boxes in zip(stages, *groups, strict=True):
        row = [_typeset(box, width, plain) for box in boxes]
        name_length = _length(stage, _bold(plain))
        height = max(name_length, *(box.height for box in row))
        for centre, box in zip(centres, row, strict=True):
            _draw_arrow(ax, (centre, y), (centre, y + _ARROW))
            _draw_box(ax, box, centre - width / 2, y + _ARROW, height, "white")
        y += _ARROW
        _name_stage(ax, stage, (margin, y + height / 2), plain, rotation=90)
        y += height
    return y


def _in_rows(
    ax: Axes, top: Box, stages: Sequence[str], groups: Sequence[Sequence[Box]]
) -> float:
    """Draw the groups one under another, and return the height."""
    plain = _font(ax, _SMALL)
    room = _WIDTH - _MARGIN - _ARROW * (len(stages) - 1)
    needs = np.array([_widest(boxes, plain) for boxes in zip(*groups, strict=True)])
    # No stage takes more than an equal share, but the widest, which has what is left.
    widths = np.minimum(needs, room / len(stages))
    widths[needs.argmax()] += room - widths.sum()
    lefts = _MARGIN + np.cumsum(widths + _ARROW) - widths - _ARROW

    head = _snug(top, 0.7 * _WIDTH, plain)
    _draw_box(ax, head, 0, 0, head.height, TINT)
    for stage, centre in zip(stages, lefts + widths / 2, strict=True):
        _name_stage(ax, stage, (centre, head.height + _ARROW), plain, rotation=0)

    spine = _MARGIN - _ARROW
    y = head.height + _ARROW
    for boxes in groups:
        row = [
            _typeset(b, width, plain) for b, width in zip(boxes, widths, strict=True)
        ]
        height = max(box.height for box in row)
        y += _GAP
        middle = y + height / 2
        for left, box in zip(lefts, row, strict=True):
            _draw_arrow(ax, (left - _ARROW, middle), (left, middle))
            _draw_box(ax, box, left, y, height, "white")
        y += height
    _draw_line(ax, [spine, spine], [head.height, middle])
    return y


def _widest(boxes: Iterable[Box], plain: FontProperties) -> float:
    return max(_snug(box, _WIDTH, plain).width for box in boxes)


def _font(ax: Axes, size: float) -> FontProperties:
    return FontProperties(
        family=ax.xaxis.label.get_fontfamily(), weight="normal", size=size
    )


def _bold(font: FontProperties) -> FontProperties:
    bold = font.copy()
    bold.set_weight("bold")
    return bold


def _length(text: str, font: FontProperties) -> float:
    points, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
    return points / 72


def _typeset(box: Box, width: float, plain: FontProperties) -> _Typeset:
    room = width - 2 * _PADDING
    paragraphs = [(box.title, _bold(plain), 0.0)]
    paragraphs += [(text, plain, 0.0) for text in box.lines]
    paragraphs += [(text, plain, _INDENT) for text in box.reasons]
    lines = []
    for text, font, indent in paragraphs:
        for k, line in enumerate(_wrapped(visible(text), font, room - indent)):
            lines.append(_Line(line, font, indent, has_bullet=indent > 0 and k == 0))
    return _Typeset(lines, width, leading=1.28 * plain.get_size_in_points() / 72)


def _snug(box: Box, widest: float, plain: FontProperties) -> _Typeset:
    """Typeset a box that is no wider than its words."""
    typeset = _typeset(box, widest, plain)
    longest = max(line.indent + _length(line.text, line.font) for line in typeset.lines)
    return replace(typeset, width=longest + 3 * _PADDING)


def _wrapped(text: str, font: FontProperties, room: float) -> list[str]:
    """Break a text into lines that fit. An essay keeps its end, where its count is."""
    if len(text) > _MOST_LETTERS:
        text = f"{text[: _MOST_LETTERS - 40]} ... {text[-35:]}"
    lines = [text]
    while (longest := max(_length(line, font) for line in lines)) > room:
        n_letters = int(max(map(len, lines)) * room / longest)
        lines = textwrap.wrap(text, max(n_letters, 1)) or [""]
    return lines


def _draw_box(
    ax: Axes, box: _Typeset, left: float, top: float, height: float, fill: str
) -> None:
    frame = Rectangle(
        (left, top), box.width, height, facecolor=fill, edgecolor=INK, linewidth=0.8
    )
    ax.add_patch(frame)
    x = left + _PADDING
    # A short box is centred, but titles beside a long list stay near the top.
    y = top + _PADDING + min((height - box.height) / 2, box.leading)
    for k, line in enumerate(box.lines):
        baseline = y + (k + 0.75) * box.leading
        if line.has_bullet:
            ax.text(x, baseline, "•", fontproperties=line.font)
        ax.text(
            x + line.indent,
            baseline,
            line.text,
            fontproperties=line.font,
            parse_math=False,
        )


def _name_stage(
    ax: Axes,
    stage: str,
    centre: tuple[float, float],
    plain: FontProperties,
    rotation: float,
) -> None:
    font = _bold(plain)
    ax.text(
        *centre,
        stage,
        fontproperties=font,
        color=INK,
        ha="center",
        va="center",
        rotation=rotation,
    )


def _draw_line(ax: Axes, x: list[float], y: list[float]) -> None:
    ax.plot(x, y, color=GUIDE, linewidth=0.8, zorder=0)


def _draw_arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    arrow = FancyArrowPatch(
        start,
        end,
        arrowstyle="-|>",
        mutation_scale=8,
        shrinkA=0,
        shrinkB=0,
        color=GUIDE,
        linewidth=0.8,
    )
    ax.add_patch(arrow)
