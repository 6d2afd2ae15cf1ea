"""A quantity along the feeders, from each substation outwards, with a slider for the time."""

import numpy as np

from gridnest_data.arrays import Floats, Ints
from hierarchy.results.report import draw
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import count

_MOST_GRIDS = 6
_MOST_BUSES = 3000  # but one grid is always drawn whole
_MOST_POINTS = 40_000  # buses times the steps on the slider
_MOST_STOPS = 48


def along_feeders(result: Result, name: str, unit: str) -> tuple[draw.Spec, str] | None:
    """The figure, and a caption that says which grids it shows. None without feeders."""
    if not result.has(name, "bus_distance"):
        return None
    values, grid = result[name], result.positions("bus_grid", "grid")
    fed = np.flatnonzero(np.isfinite(result["bus_distance"]) & np.isfinite(values).any(axis=0))
    if not len(fed):
        return None
    grids = np.split(fed, np.flatnonzero(np.diff(grid[fed])) + 1)
    # (grid, step): how far apart the values within a grid lie.
    spreads = np.nan_to_num(
        [np.fmax.reduce(values[:, b], 1) - np.fmin.reduce(values[:, b], 1) for b in grids]
    )
    widest = draw.largest(spreads.max(axis=1), _MOST_GRIDS)
    sizes = np.cumsum([len(grids[row]) for row in widest])
    chosen = np.sort(widest[: max(1, int((sizes <= _MOST_BUSES).sum()))])
    step = int(spreads[widest[0]].argmax())
    paths = [_paths(result["bus_upstream"], grids[row]) for row in chosen]

    def at(path: Ints, values: Floats) -> object:
        return draw.numbers(np.where(path < 0, np.nan, values[path]))

    traces = []
    for rank, path in enumerate(paths):
        distance = result["bus_distance"]
        traces.append(
            draw.line(
                result["bus_grid"][path[0]],
                draw.colour_of(rank),
                width=1.5,
                mode="lines+markers" if len(path) < 400 else "lines",
                marker={"size": 4.5},
                x=at(path, 100 * distance / (distance[path[path >= 0]].max() or 1)),
                y=at(path, values[step]),
                text=[draw.label(bus) for bus in result["bus"][path]],
                hovertemplate="%{text}: %{y}<extra></extra>",
            )
        )
    x = draw.axis("impedance from the substation, % of the grid's farthest bus", zeroline=False)
    figure = draw.figure(traces, x, draw.axis(unit), showlegend=True, height=380)
    most = int(np.clip(_MOST_POINTS // sum(map(len, paths)), 2, _MOST_STOPS))
    stops = np.union1d(np.arange(0, len(values), -(-len(values) // most)), [step])
    if len(stops) > 1:
        moves = [{"y": [at(path, values[stop]) for path in paths]} for stop in stops]
        figure["layout"]["sliders"] = [_slider(result, stops, moves, step)]
    caption = f"It opens at {result.times[step]}, when a grid's buses differ most."
    caption *= len(values) > 1
    if len(chosen) < len(grids):
        caption = f"The {len(chosen)} of {count(len(grids), 'grid')} whose buses differ most."
    return figure, caption


def _paths(upstream: Ints, buses: Ints) -> Ints:
    """Runs of buses that draw each link once, with -1 between runs."""
    drawn: set[int] = set()
    path = []
    for bus in np.setdiff1d(buses, upstream[buses]).tolist():
        while bus >= 0:
            path.append(bus)
            if bus in drawn:
                break
            drawn.add(bus)
            bus = int(upstream[bus])
        path.append(-1)
    return np.array(path)


def _slider(result: Result, stops: Ints, moves: list[draw.Spec], active: int) -> draw.Spec:
    return {
        "active": int(np.searchsorted(stops, active)),
        "steps": [
            {"label": result.times[stop], "method": "restyle", "args": [move]}
            for stop, move in zip(stops, moves, strict=True)
        ],
        "currentvalue": {"xanchor": "right", "offset": 4, "font": {"color": draw.INK, "size": 12}},
        "font": {"color": "rgba(0,0,0,0)", "size": 1},  # the current time is label enough
        "pad": {"t": 34, "b": 0},
        "ticklen": 0,
        "minorticklen": 0,
        "bgcolor": "#c9d1db",
        "activebgcolor": draw.BLUE,
        "borderwidth": 0,
    }
