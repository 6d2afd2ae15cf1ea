"""What a report is made of. Texts are plain: the page escapes them, and `draw` those in plots."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from hierarchy.results.report.draw import Spec, label

Tone = Literal["plain", "good", "doubtful", "bad"]


@dataclass(frozen=True)
class Tile:
    name: str
    value: str
    remark: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Message:
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    wide: bool = False
    folded: bool = False  # closed until it is clicked
    links: Sequence[str] = ()  # for each row, the relative path that its first cell leads to


@dataclass(frozen=True)
class Chart:
    name: str  # its key in `hierarchy.plots`
    title: str
    caption: str
    figure: Spec
    wide: bool = False

    def titled(self) -> dict[str, Any]:
        """The figure for use outside the page, where no heading stands above it."""
        layout = self.figure["layout"]
        title = {"text": label(self.title), "x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 12}}
        room = {"margin": layout["margin"] | {"t": 70}, "height": layout["height"] + 60}
        return self.figure | {"layout": layout | room | {"title": title}}


Block = Tiles | Message | Table | Chart
Blocks = Iterable[Block]


@dataclass(frozen=True)
class Section:
    name: str  # its anchor in the page
    title: str
    blocks: Sequence[Block]
