"""The cvxpy statement of a batch of microgrids, under either aggregate.

A quantity whose bounds meet is a constant, and a limit that cannot bind has no row. That keeps the
problem small and leaves interior-point solvers an interior.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from aggregation.demand import Demand
from aggregation.fleet import Fleet
from aggregation.merging import Pool
from aggregation.vehicles import ARRIVAL, DEPARTURE, DUE, FULL, POWER
from gridnest_data.arrays import Bools, Floats, Ints

_NOISE = 1e-12  # bounds this close, relative to the fleet's energy, have met
_Limits = dict[str, cp.Constraint]


@dataclass(frozen=True)
class DemandModel:
    """Expressions in MW, (microgrid, step), with `p = load + charging - shed - solar + beside`."""

    p: cp.Expression
    shed: cp.Expression
    charging: cp.Expression  # with the energy that vehicles go without
    solar: cp.Expression  # used
    cost: cp.Expression  # (microgrid,), a rate
    constraints: _Limits


def state_demand(
    demand: Demand,
    beside_mw: cp.Expression | None = None,
    further: Sequence[tuple[cp.Expression, Floats]] = (),
) -> DemandModel:
    """See `Demand` and `Fleet`. `beside_mw` is drawn by other devices behind the connection.

    `further` demands, each with a bound on its power, add to the load and may be shed with it.
    """
    fleet, shape = demand.fleet, demand.load_mw.shape
    load, sun = demand.load_mw.ravel(), demand.solar_mw.ravel()
    limits: _Limits = {}
    x = _envelope(fleet, limits) if fleet.pool is None else _exact(fleet, fleet.pool, limits)

    wanted, peak = x, load + fleet.most_mw.ravel()
    for more, most_mw in further:
        wanted, peak = wanted + cp.vec(more, order="C"), peak + most_mw.ravel()
    shed, solar = _variable_where(peak > 0), _variable_where(sun > 0)
    _require(limits, "no negative shedding", -shed, 0.0, peak > 0)
    _require(limits, "sheddable demand", shed - wanted, load, peak > 0)
    _require(limits, "no negative solar", -solar, 0.0, sun > 0)
    _require(limits, "available solar", solar, sun, sun > 0)

    p, trough = load + wanted - shed - solar, -sun
    if beside_mw is not None:
        p = p + cp.vec(beside_mw, order="C")
        peak, trough = peak + np.inf, trough - np.inf
    imports = np.repeat(demand.import_limit_mw, shape[1])
    exports = np.repeat(demand.export_limit_mw, shape[1])
    _require(limits, "microgrid import limit", p, imports, peak > imports)
    _require(limits, "microgrid export limit", -p, exports, trough < -exports)

    short = fleet.short_mw.ravel()
    p, shed, x, solar = (
        cp.reshape(flat, shape, order="C") for flat in (p, shed + short, x + short, solar)
    )
    cost = cp.multiply(demand.lost_load_per_mwh, cp.sum(shed, axis=1))
    return DemandModel(p, shed, x, solar, cost, limits)


def _envelope(fleet: Fleet, limits: _Limits) -> cp.Expression:
    """The variables are the cumulative energy beyond line E, so each row has at most two."""
    must = fleet.must_mw
    noise = _NOISE * fleet.earliest_mw.sum(axis=1, keepdims=True)
    due, full = ((mw - must).cumsum(axis=1) for mw in (fleet.latest_mw, fleet.earliest_mw))
    spread = fleet.most_mw - must
    moves = spread > noise
    unknown = moves & (full - due > noise)
    energy = _variable_where(unknown.ravel()) + np.where(unknown, 0.0, full).ravel()
    _require(limits, "vehicle energy due", -energy, -due.ravel(), unknown.ravel())
    _require(limits, "vehicle energy capacity", energy, full.ravel(), unknown.ravel())

    # A step's power is the rise in energy since the last step in which the fleet had a choice.
    cells = np.flatnonzero(moves)
    follows = cells[1:] // must.shape[1] == cells[:-1] // must.shape[1]
    later, earlier = cells[1:][follows], cells[:-1][follows]
    square = (must.size, must.size)
    rise = _matrix(1.0, cells, cells, square) - _matrix(1.0, later, earlier, square)
    extra = rise @ energy
    varies = abs(rise) @ unknown.ravel() > 0
    _require(limits, "charging that cannot wait", -extra, 0.0, varies)
    _require(limits, "charger power", extra, spread.ravel(), varies)
    return must.ravel() + extra


def _exact(fleet: Fleet, pool: Pool, limits: _Limits) -> cp.Expression:
    """One variable per virtual vehicle and step of its window: the share of its power."""
    steps, tasks = fleet.must_mw.shape[1], pool.tasks
    begin = tasks[:, ARRIVAL].astype(int)
    length = np.ceil(tasks[:, DEPARTURE]).astype(int) - begin
    task = np.repeat(np.arange(len(tasks)), length)
    step = np.arange(len(task)) - np.repeat(length.cumsum() - length - begin, length)
    plugged = np.minimum(tasks[task, DEPARTURE], step + 1) - np.maximum(tasks[task, ARRIVAL], step)
    cell = pool.owner[task] * steps + step

    stay = tasks[:, DEPARTURE] - tasks[:, ARRIVAL]
    due, full = tasks[:, DUE] / tasks[:, POWER], tasks[:, FULL] / tasks[:, POWER]
    rigid = due >= stay * (1 - _NOISE)
    power = tasks[task, POWER]
    fixed = np.bincount(cell, power * plugged * rigid[task], minlength=fleet.must_mw.size)
    if rigid.all():
        return cp.Constant(fixed)

    task, cell, plugged, power = (column[~rigid[task]] for column in (task, cell, plugged, power))
    share, columns = cp.Variable(len(task)), np.arange(len(task))
    taken = _matrix(1.0, task, columns, (len(tasks), len(task))) @ share
    whole = ~rigid & (full - due <= _NOISE * full)
    ranged = ~rigid & ~whole
    limits["no vehicle discharge"] = share >= 0
    capped = ranged & (full < stay)
    implied = (capped | whole)[task] & (full[task] <= plugged)
    _require(limits, "charger power", share, plugged, ~implied)
    _require(limits, "vehicle energy due", -taken, -due, ranged & (due > 0))
    _require(limits, "vehicle energy capacity", taken, full, capped)
    if whole.any():
        limits["vehicle energy"] = taken[np.flatnonzero(whole)] == full[whole]
    # A variable for the sum keeps the vehicles out of every row in which P appears.
    flexible = np.bincount(cell, minlength=len(fixed)) > 0
    total, rows = _variable_where(flexible), np.flatnonzero(flexible)
    summed = _matrix(power, cell, columns, (len(fixed), len(task)))[rows] @ share
    limits["fleet power"] = total[rows] == summed
    return fixed + total


def _matrix(
    values: Floats | float, rows: Ints, columns: Ints, shape: tuple[int, int]
) -> sparse.csr_array:
    return sparse.csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape=shape)


def _variable_where(mask: Bools) -> cp.Expression:
    """A vector that is unknown where `mask` holds, and zero elsewhere."""
    rows = np.flatnonzero(mask)
    if not len(rows):
        return cp.Constant(np.zeros(len(mask)))
    return _matrix(1.0, rows, np.arange(len(rows)), (len(mask), len(rows))) @ cp.Variable(len(rows))


def _require(
    limits: _Limits, name: str, value: cp.Expression, most: Floats | float, where: Bools
) -> None:
    rows = np.flatnonzero(where)
    if len(rows):
        limits[name] = value[rows] <= np.broadcast_to(most, where.shape)[rows]
