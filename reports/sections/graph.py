"""A picture of a model's graph: each variable below those that it depends on."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, Patch

from ..page import drawing

Node = dict[str, Any]
"""A variable's `name`, `role`, `distribution` and `parents`."""

MOST_NODES = 40
_MOST_IN_ROW = 5
ROLES = {
    "uncertain": ("not known", "#cfe6f5"),
    "chance": ("random", "#ffffff"),
    "data": ("given", "#d9dce1"),
    "derived": ("derived", "#e9e2f3"),
    "evidence": ("evidence", "#cdeee2"),
    "margin": ("margin", "#fbdcc6"),
}


def rows_of(nodes: Sequence[Node]) -> list[list[Node]]:
    """Each variable just above its highest child, and beside others that share its children."""
    children = {n["name"]: [c["name"] for c in nodes if n["name"] in c["parents"]] for n in nodes}
    height: dict[str, int] = {}
    while len(height) < len(nodes):
        for name, own in children.items():
            if name not in height and all(child in height for child in own):
                height[name] = 1 + max((height[child] for child in own), default=-1)
    rows, across = [], {}
    for level in range(max(height.values()) + 1):
        level_nodes = [node for node in nodes if height[node["name"]] == level]
        level_nodes.sort(key=lambda n: np.mean([across[c] for c in children[n["name"]]] or [0]))
        count = -(-len(level_nodes) // _MOST_IN_ROW)
        for row in (level_nodes[first::count] for first in range(count)):
            across |= {node["name"]: (at + 0.5) / len(row) for at, node in enumerate(row)}
            rows.append(row)
    return rows[::-1]


def _bend(start: Sequence[float], end: Sequence[float], others: np.ndarray) -> float:
    """The gentlest curve for an arrow that passes behind no other box, if there is one."""
    first, last, along = np.array(start), np.array(end), np.linspace(0.1, 0.9, 25)[:, None]

    def hits(bend: float) -> int:
        # A row is about a sixth of the picture's width high.
        sideways = bend * np.array([(last - first)[1] / 6, -(last - first)[0] * 6])
        control = (first + last) / 2 + sideways
        path = (1 - along) ** 2 * first + 2 * along * (1 - along) * control + along**2 * last
        return int((np.abs(path[:, None] - others) < (0.09, 0.25)).all(axis=-1).sum())

    return min((0.0, 0.2, -0.2, 0.4, -0.4), key=hits)


def draw(nodes: Sequence[Node], axes: Axes) -> None:
    rows, places, boxes = rows_of(nodes), {}, {}
    for level, row in enumerate(rows):
        for at, node in enumerate(row):
            places[node["name"]] = (at + 0.5) / len(row), -float(level)
            label = textwrap.fill(drawing.plain(node["name"], 26), 13)
            style = {"boxstyle": "round,pad=0.35", "facecolor": ROLES[node["role"]][1]}
            style |= {"edgecolor": drawing.GREY, "linewidth": 0.8}
            x, y = places[node["name"]]
            boxes[node["name"]] = axes.text(
                x, y, label, ha="center", va="center", size=8, bbox=style
            )
    for node in nodes:
        for parent in node["parents"]:
            others = [place for name, place in places.items() if name not in (parent, node["name"])]
            start, end = places[parent], places[node["name"]]
            arrow = FancyArrowPatch(
                start,
                end,
                arrowstyle="-|>",
                connectionstyle=f"arc3,rad={_bend(start, end, np.reshape(others, (-1, 2)))}",
                mutation_scale=9,
                color=drawing.GREY,
                linewidth=0.8,
                patchA=boxes[parent].get_bbox_patch(),
                patchB=boxes[node["name"]].get_bbox_patch(),
                zorder=4,  # after the boxes, whose sizes it needs
            )
            axes.add_patch(arrow)
    axes.set(xlim=(0, 1), ylim=(0.55 - len(rows), 0.45))
    axes.set_axis_off()
    shown = (ROLES[role] for role in ROLES if any(node["role"] == role for node in nodes))
    drawing.legend(axes, {label: Patch(facecolor=c, edgecolor=drawing.GREY) for label, c in shown})
