"""The time series that a net carries: SimBench's `profiles`, and `ConstControl`s with `DFData`.

In a file both stay plain data, and their tables are parsed only once a study needs them.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.clock import HOUR_S
from gridnest_data.horizon import Horizon
from hierarchy.errors import InputError
from hierarchy.grid.network import Shape, Shaped
from hierarchy.grid.readers.findings import Findings, listed
from hierarchy.grid.readers.pandapower.columns import column, is_free, names_of, power

_KINDS = ("load", "sgen")


@dataclass(frozen=True, eq=False)
class Frame:
    """A DataFrame, or how to get it."""

    label: str
    read: Callable[[], Any]

    @cached_property
    def table(self) -> Any:
        try:
            return self.read().rename(columns=str)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(f"{self.label} is no table of values ({error}).") from None

    def values(self, name: str, rows: slice) -> Floats:
        import pandas as pd

        if list(self.table.columns).count(name) != 1:
            raise InputError(f"{self.label} needs one column {name!r}. Add it.")
        cells = self.table[name].iloc[rows]
        values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float)
        if len(gaps := np.flatnonzero(~np.isfinite(values))):
            raise InputError(
                f"{self.label}, column {name!r}, row {cells.index[gaps[0]]}: "
                f"{cells.iloc[gaps[0]]} is no number. Correct it."
            )
        return values

    @cached_property
    def clock_s(self) -> Floats:
        """SimBench's rows are evenly spaced, and labelled by a wall clock that has summer time."""
        import pandas as pd

        text = self.table.get("time", pd.Series(dtype=str)).astype(str)
        times = pd.to_datetime(text, format="%d.%m.%Y %H:%M", errors="coerce")
        times = times.fillna(pd.to_datetime(text, format="ISO8601", errors="coerce"))
        clock_s = times.to_numpy("M8[s]").astype(float)
        gaps = np.diff(clock_s)
        is_even = len(gaps) and gaps[0] > 0 and np.isin(gaps - gaps[0], (0, HOUR_S, -HOUR_S)).all()
        if not is_even or times.isna().any():
            raise InputError(
                f"{self.label} needs a `time` column of even steps, written as 01.01.2016 00:15."
            )
        return clock_s

    def means(self, name: str, horizon: Horizon) -> Floats:
        """From the start's day and time, in the table's own year."""
        clock_s, start = self.clock_s, horizon.start
        year, row_s = np.datetime64(int(clock_s[0]), "s").astype("M8[Y]"), clock_s[1] - clock_s[0]
        day = (year + np.timedelta64(start.month - 1, "M")).astype("M8[D]") + (start.day - 1)
        at_s = day.astype("M8[s]").astype(float) + 60 * (60 * start.hour + start.minute)
        first = np.searchsorted(np.maximum.accumulate(clock_s), at_s, "right") - 1
        edges = at_s - clock_s[first] + 60 * horizon.step_minutes * np.arange(horizon.steps + 1)
        edges = edges / row_s
        if first < 0 or first + edges[-1] > len(clock_s) + 1e-9:
            span = " to ".join(str(np.datetime64(int(s), "s"))[:16] for s in clock_s[[0, -1]])
            raise InputError(
                f"{self.label} runs from {span}, which does not cover {horizon.steps} steps from "
                f"{start:%d %B, %H:%M}. Change horizon.start or horizon.steps."
            )
        values = self.values(name, np.s_[first : first + int(np.ceil(edges[-1] - 1e-9))])
        running = np.concatenate([[0], np.cumsum(values)])
        return np.diff(np.interp(edges, np.arange(len(running)), running)) / np.diff(edges)


@dataclass(frozen=True)
class Profile:
    """Factors by time. A plant's reactive power has none."""

    frames: tuple[Frame, ...]
    p: str
    q: str | None

    def on(self, horizon: Horizon, notes: list[str]) -> tuple[Floats, Floats]:
        frame = next((own for own in self.frames if self.p in own.table), self.frames[0])
        q = frame.means(self.q, horizon) if self.q else np.ones(horizon.steps)
        return frame.means(self.p, horizon), q


Controlled = tuple[Frame, str, float]  # the table, its column, and a factor


@dataclass(frozen=True, eq=False)
class Controls:
    """MW and Mvar by step. A number stands for a power that no controller sets."""

    p: Controlled | float
    q: Controlled | float

    def on(self, horizon: Horizon, notes: list[str]) -> tuple[Floats, Floats]:
        def values(source: Controlled | float) -> Floats:
            if not isinstance(source, tuple):
                return np.full(horizon.steps, source)
            frame, name, factor = source
            if len(frame.table) < horizon.steps:
                raise InputError(
                    f"{frame.label} has rows for {len(frame.table)} of the run's {horizon.steps} "
                    "steps. Add rows, or lower horizon.steps."
                )
            return factor * frame.values(name, np.s_[: horizon.steps])

        notes.append("each step takes one row of a ConstControl's table, beginning with the first.")
        return values(self.p), values(self.q)


def shaped(
    net: Any, controllers: Any, profiles: Any, table_of: Callable[[Any], Any], findings: Findings
) -> Shaped | None:
    """Drops the rows of `controllers` that it uses. `table_of` gives a stored DataFrame."""
    frames = {
        name: Frame(f"profiles[{name!r}]", partial(table_of, stored))
        for name, stored in (profiles.items() if isinstance(profiles, dict) else ())
    }
    controls, rows = dict(_controls(controllers, table_of)), []
    if not (frames or controls):
        return None
    for kind in _KINDS:
        tables = ("load",) if kind == "load" else ("renewables", "powerplants")
        own = tuple(frames[name] for name in tables if name in frames)
        table = net[kind][(column(net[kind], "in_service", 1) > 0) & ~is_free(kind, net[kind])]
        scalings, set_mvas = column(table, "scaling", 1.0), power(table)
        for row, (name, bus) in enumerate(
            zip(names_of(kind, table), column(table, "bus"), strict=True)
        ):
            p, q = (controls.pop((name, key), None) for key in ("p_mw", "q_mvar"))
            profile = table.profile.iloc[row] if own and "profile" in table else None
            shape: Shape
            if p or q:
                shape = Controls(p or table.p_mw.iloc[row], q or column(table, "q_mvar")[row])
                scale = scalings[row] * (1 + 1j)
            elif isinstance(profile, str):
                ends = (f"{profile}_pload", f"{profile}_qload")
                shape = Profile(own, *ends) if kind == "load" else Profile(own, profile, None)
                scale = set_mvas[row]
            else:
                continue
            rows.append((name, f"{bus:.0f}", kind == "load", set_mvas[row], scale, shape))
    unused = {name for name, _ in controls}
    for kind in (*_KINDS, "gen", "storage") if frames else ():
        if "profile" in net[kind]:
            unused.update(names_of(kind, net[kind][net[kind].profile.notna()]))
    if unused := unused - {row[0] for row in rows}:
        findings.notes.append(
            f"{listed(sorted(unused))}: its profile is never used. Only a load or sgen that is in "
            "service and not controllable follows one."
        )
    return Shaped.of(rows)


def _controls(
    controllers: Any, table_of: Callable[[Any], Any]
) -> Iterator[tuple[tuple[str, str], Controlled]]:
    """By element and variable. A controller that is unreadable stays among those not run."""
    for index, item in list(controllers.get("object", {}).items()):
        try:
            fields = _fields(item, "ConstControl")
            stored = _fields(fields["data_source"], "DFData")["df"]
            kind, variable = fields["element"], fields["variable"]
            pairs = list(
                zip(_list(fields["element_index"]), _list(fields["profile_name"]), strict=True)
            )
            factor = float(_list(fields["scale_factor"])[0])
        except (ValueError, TypeError, KeyError, IndexError):
            continue
        if kind in _KINDS and variable in ("p_mw", "q_mvar") and controllers.in_service[index]:
            controllers.drop(index, inplace=True)
            frame = Frame(f"controller {index}'s table", partial(table_of, stored))
            for element, name in pairs:
                yield (f"{kind}_{element}", variable), (frame, str(name), factor)


def _fields(item: Any, kind: str) -> dict[str, Any]:
    """Of an object of this class, whether it is alive or as JSON has it."""
    is_stored = isinstance(item, dict)
    if (item["_class"] if is_stored else type(item).__name__) != kind:
        raise TypeError(kind)
    content = item["_object"] if is_stored else vars(item)
    return dict(json.loads(content) if isinstance(content, str) else content)


def _list(value: Any) -> list[Any]:
    def plain(item: Any) -> Any:
        return item["_object"] if isinstance(item, dict) else item

    return [plain(item) for item in np.ravel(np.array(plain(value), dtype=object))]
