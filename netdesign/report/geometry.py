"""Where nodes and links are drawn, and in which colour: shared by the page and the plots."""

import numpy as np

from netmodel.fields import Array
from netmodel.graph import Graph
from netmodel.instance import Assessment, Instance

WIDTH = 1000.0
LABELLED_UP_TO = 70  # nodes
LETTER = (9.6, 19.0)  # the width and height of a letter in a label
# Utilisation and its colour. Lightness falls as it rises, so the scale reads without colour vision too.
SCALE = ((0.0, "#a8d8e8"), (0.3, "#4fb3bf"), (0.6, "#2b7bba"), (0.8, "#6a3d9a"), (1.0, "#a3123a"))
UNUSED = "#d5d9de"
INK = "#1d2733"
BOUND = "#2b7bba"
COST = "#c2571a"


def colour(utilisation: float) -> str:
    stops = [stop for stop, _ in SCALE]
    channels = ([int(code[k : k + 2], 16) for _, code in SCALE] for k in (1, 3, 5))
    return "#" + "".join(
        f"{round(float(np.interp(utilisation, stops, channel))):02x}" for channel in channels
    )


def positions(graph: Graph) -> Array:
    """Each node's place in a box `WIDTH` wide and at most as high, north up. A layout fills in those without."""
    points = graph.positions.copy()
    missing = np.isnan(points[:, 0])
    if len(np.unique(points[~missing], axis=0)) < 2:
        points = _layout(graph)
    elif missing.any():
        _settle(graph, points, missing)
    elif (np.abs(points) <= (180, 90)).all() and points.std(axis=0).max() > 0.5 and (points % 1).any():
        points[:, 0] *= max(0.3, np.cos(np.radians(points[:, 1].mean())))  # longitude and latitude
    points -= points.min(axis=0)
    return points * WIDTH / (points.max() or 1.0)


def _layout(graph: Graph) -> Array:
    import networkx as nx

    drawn = nx.Graph(zip(graph.links.tails.tolist(), graph.links.heads.tolist(), strict=True))
    drawn.add_nodes_from(range(len(graph.nodes)))
    small = len(graph.nodes) <= 300 and nx.is_connected(drawn)
    places = nx.kamada_kawai_layout(drawn) if small else nx.spring_layout(drawn, seed=0)
    return np.array([places[node] for node in range(len(graph.nodes))])


def _settle(graph: Graph, points: Array, missing: Array) -> None:
    """Put each node without a position among its neighbours, a little off their centre."""
    adjacent = abs(graph.incidence() @ graph.incidence().T)
    angles = 2.4 * np.arange(len(points))
    nudge = 0.03 * np.ptp(points[~missing], axis=0).max() * np.c_[np.cos(angles), np.sin(angles)]
    points[missing] = points[~missing].mean(axis=0)
    for _ in range(30):
        around = adjacent @ points / np.maximum(adjacent.sum(axis=1), 1)[:, None]
        points[missing] = np.where(adjacent.sum(axis=1)[:, None] > 0, around, points)[missing]
    points[missing] += nudge[missing]


def labels(instance: Instance, points: Array) -> list[tuple[str, Array]]:
    """Each name and its centre, on the side of its node where it covers least of other names and nodes."""
    if len(points) > LABELLED_UP_TO:
        return []
    names = instance.graph.nodes
    clear = 1.2 * thickest(instance) + 2
    halves = np.array([(len(name), 1) for name in names]) * LETTER / 2
    sides = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 0.9), (-0.8, 0.9), (0.8, -0.9), (-0.8, -0.9)])
    centres = np.vstack([points, points])
    sizes = np.vstack([0 * halves, 0 * points + clear])
    for node in 3 * list(range(len(names))):
        tried = points[node] + sides * (halves[node] + clear)
        overlaps = (sizes + halves[node] - np.abs(tried[:, None] - centres)).clip(0).prod(axis=2)
        overlaps[:, [node, len(names) + node]] = 0
        centres[node] = tried[overlaps.sum(axis=1).argmin()]
        sizes[node] = halves[node]
    return list(zip(names, centres, strict=False))


def segments(instance: Instance, points: Array) -> Array:
    """Return the links' ends, by [link, end, axis].

    Links between the same nodes lie side by side; a directed one keeps right.
    """
    links = instance.graph.links
    seen = dict[tuple[int, ...], int]()
    ends = np.stack([points[links.tails], points[links.heads]], axis=1)
    for link, pair in enumerate(zip(links.tails.tolist(), links.heads.tolist(), strict=True)):
        key = pair if instance.directed else tuple(sorted(pair))
        lane = seen[key] = seen.get(key, -1) + 1
        along = points[key[1]] - points[key[0]]
        right = np.array([along[1], -along[0]]) / (np.hypot(*along) or 1.0)
        ends[link] += right * 1.3 * thickest(instance) * (lane + instance.directed / 2)
    return ends


def arrows(instance: Instance, ends: Array) -> Array:
    """Return an arrowhead on each link, by [link, corner, axis]. It lies past the middle, clear of its opposite's."""
    along = ends[:, 1] - ends[:, 0]
    lengths = np.hypot(*along.T)[:, None]
    forward = along / np.maximum(lengths, 1e-9) * np.minimum(0.85 * thickest(instance), lengths / 8)
    sideways = 0.85 * forward[:, ::-1] * (1, -1)
    centre = ends[:, 0] + 0.62 * along
    return np.stack(
        [centre + 1.4 * forward, centre - forward + sideways, centre - forward - sideways], axis=1
    )


def thickest(instance: Instance) -> float:
    return float(np.clip(45 / np.sqrt(len(instance.graph.nodes)), 3.5, 9))


def widths(instance: Instance, assessment: Assessment) -> Array:
    """Return the line widths by period and link. More capacity is wider."""
    return thickest(instance) * (
        0.35 + 0.65 * np.sqrt(assessment.capacity / (assessment.capacity.max() or 1.0))
    )
