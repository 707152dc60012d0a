"""The parameters that correlations connect with one (Iskrev 2019, Figure 4)."""

from __future__ import annotations

import math

import networkx as nx
from matplotlib.axes import Axes

from dsgesens.report import style
from dsgesens.report.names import Names
from dsgesens.report.sentences import Results

_MOST_NODES = 19


def network(
    results: Results, names: Names, centre: str, kind: str, threshold: float, ax: Axes | None
) -> Axes:
    """Those up to two links away. On a circle, no link runs through a node or a label."""
    table = results[f"correlation_{kind}"]
    graph = nx.Graph()
    graph.add_node(centre)
    graph.add_edges_from(
        (first, second, {"correlation": value, "weight": 2 - abs(value)})
        for first, row in table.items()
        for second, value in row.items()
        if first != second and value is not None and abs(value) >= threshold
    )
    graph = nx.ego_graph(graph, centre, radius=2)
    connected = list(nx.single_source_dijkstra_path_length(graph, centre))  # nearest first
    graph = graph.subgraph(connected[:_MOST_NODES])
    places = _places(connected[:_MOST_NODES])

    length = 3.5 + style.label_length(list(places), names)  # with the correlation
    ax = style.axes(ax, min(3.0 + length / 3.6, 9.0), 3.8)
    size = min(style.font_size("font.size"), 0.33 * style.size_in_points(ax, (0, 0))[0] / length)
    for first, second in ((a, b) for i, a in enumerate(places) for b in list(places)[:i]):
        if graph.has_edge(first, second):
            value, direct = table[first][second], second == centre
            ax.plot(
                *zip(places[first], places[second], strict=True),
                color=style.NEGATIVE if value < 0 else style.POSITIVE,
                linestyle=(0, (3, 1)) if value < 0 else "-",
                linewidth=2.8 * abs(value),
                alpha=1.0 if direct else 0.38,
                zorder=2 if direct else 1,
            )
    for name, (x, y) in places.items():
        fixed = name in results["calibrated"]
        face = style.INK if fixed else "white"
        ax.plot(x, y, "s" if fixed else "o", mfc=face, mec=style.INK, mew=0.9, ms=6, zorder=3)
        text = style.label(name, names)
        if name != centre and graph.has_edge(name, centre):
            value = f"({style.signed(table[name][centre], '.2f')})"
            text = f"{text} {value}" if x > 0 else f"{value} {text}"
        side = (x > 0) - (x < 0)
        ax.annotate(
            text,
            (x, y),
            (7 * side, 0 if side else 12),
            textcoords="offset points",
            ha=("center", "left", "right")[side],
            va="center",
            fontsize=1.2 * size if name == centre else size,
            usetex=False,
        )
    remark = f"{len(connected) - len(places)} more not shown" * (len(connected) > len(places))
    if len(places) == 1:
        undefined = table[centre][centre] is None
        remark = "Its correlations are undefined" if undefined else f"None reaches {threshold:g}"
    ax.text(0, 0.6 if len(places) == 1 else -1.2, remark, ha="center", color=style.GREY, size=8)
    ax.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.35), title=f"{kind.capitalize()} correlations")
    ax.set_axis_off()
    return ax


def _places(nodes: list[str]) -> dict[str, tuple[float, float]]:
    """The first at the top, and the others down both sides."""
    levels = len(nodes) // 2
    places = {nodes[0]: (0.0, 1.0)}
    for index, name in enumerate(nodes[1:]):
        y = 1 - 2 * (index // 2 + 1) / (levels + 0.3)
        places[name] = ((-1) ** index * math.sqrt(1 - y * y), y)
    return places
