"""The loads, generators and DC lines of a pandapower net, with their limits and costs."""

from dataclasses import replace
from typing import Any

import numpy as np

from hierarchy.grid.network import Costs, DcLines, Units
from hierarchy.grid.readers.converted import fixed_units
from hierarchy.grid.readers.costs import read_costs
from hierarchy.grid.readers.findings import Findings
from stochastic.arrays import Bools, Floats, Ints, Texts

_POLYNOMIAL = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}
_CONSUMERS = ("load", "storage")


def column(table: Any, name: str, default: float = 0.0) -> Floats:
    """Numbers, with `default` where the column or a value is missing."""
    if name not in table:
        return np.full(len(table), default)
    values = table[name].astype(object).where(table[name].notna(), default)
    return values.to_numpy(dtype=float)


def _power(table: Any, phases: tuple[str, ...] = ("",)) -> Floats:
    total = sum(
        column(table, f"p{phase}_mw", np.nan) + 1j * column(table, f"q{phase}_mvar")
        for phase in phases
    )
    return total * column(table, "scaling", 1.0)


def _names(kind: str, table: Any) -> Texts:
    return np.array([f"{kind}_{index}" for index in table.index], dtype=str)


class Elements:
    """Reading the units also fills in the voltage control of their buses."""

    def __init__(self, net: Any, ids: Ints, home: Ints, count: int, findings: Findings) -> None:
        self._net, self._ids, self._home, self._findings = net, ids, home, findings
        self._position = np.full(len(home), -1)
        self._position[ids] = np.arange(len(ids))
        self._prices = self._price_list()
        self.v_set_pu, self.angle_deg = np.ones(count), np.zeros(count)
        self.v_min_pu, self.v_max_pu = np.full((2, count), np.nan)  # a generator's own limits
        self.is_reference, self.is_regulated, self.pinned = np.zeros((3, count), dtype=bool)

    def load(self) -> Floats:
        """Firm load in MVA at each bus."""
        loads, motors = self._live("load"), self._live("motor")
        dependent = [key for key in loads if key.startswith(("const_z", "const_i"))]
        self._findings.note(
            "load",
            loads.index.to_numpy(),
            (loads[dependent].fillna(0) != 0).any(axis=1).to_numpy(),
            "depends on voltage, and is taken as constant power, as in pandapower's OPF.",
        )
        shaft = column(motors, "pn_mech_mw", np.nan) * column(motors, "scaling", 1.0)
        shaft *= column(motors, "loading_percent", 100) / column(motors, "efficiency_percent", 100)
        loads, uneven = loads[~self._is_free("load", loads)], self._live("asymmetric_load")
        parts = [
            (loads, _power(loads)),
            (uneven, _power(uneven, ("_a", "_b", "_c"))),
            (motors, shaft * (1 + 1j * np.tan(np.arccos(column(motors, "cos_phi", np.nan))))),
        ]
        for wards in (self._live("ward"), self._live("xward")):
            parts.append((wards, column(wards, "ps_mw") + 1j * column(wards, "qs_mvar")))
        total = np.zeros(len(self.v_set_pu), dtype=complex)
        for table, power in parts:
            np.add.at(total, self._position[table.bus.to_numpy(dtype=int)], power)
        return total

    def units(self) -> Units:
        loads, uneven = self._live("load"), self._live("asymmetric_sgen")
        self._findings.note(
            "storage",
            self._live("storage").index.to_numpy(),
            np.ones(len(self._live("storage")), dtype=bool),
            "stays at its set-point. To dispatch a battery, state it under `storage`.",
        )
        parts = [
            self._sources("gen"),
            self._sources("ext_grid"),
            self._injections("sgen", self._live("sgen")),
            self._injections("storage", self._live("storage")),
            self._injections("load", loads[self._is_free("load", loads)]),
            fixed_units(
                _names("asymmetric_sgen", uneven),
                self._position[uneven.bus.to_numpy(dtype=int)],
                _power(uneven, ("_a", "_b", "_c")),
            ),
            self._ward_sources(),
        ]
        units = Units.stack(parts)
        if self._prices:
            # An unpriced grid connection stays without a cost: free, unlimited power is a trap.
            free = ~units.has_cost & ~np.char.startswith(units.name, "ext_grid")
            self._findings.note(
                "unit", units.name, free, "has no cost, so as in pandapower it is free."
            )
            units = replace(units, has_cost=units.has_cost | free)
        return units

    def dc_lines(self) -> DcLines | None:
        table = self._live("dcline")
        if not len(table):
            return None
        names, flow = _names("dcline", table), column(table, "p_mw")
        # A line runs one way, that of its set-point.
        back = (flow < 0)[:, None]

        def ends(pattern: str, default: float = 0.0) -> Floats:
            pair = [column(table, pattern.format(end), default) for end in ("from", "to")]
            return np.where(back, np.column_stack(pair[::-1]), np.column_stack(pair))

        bus = self._home[ends("{}_bus").astype(int)]
        self.v_set_pu[bus] = np.where(
            self.is_regulated[bus], self.v_set_pu[bus], ends("vm_{}_pu", 1)
        )
        self.is_regulated[bus] = True
        return DcLines(
            name=names,
            from_bus=bus[:, 0],
            to_bus=bus[:, 1],
            p_min_mw=np.where(np.isnan(most := column(table, "max_p_mw", np.nan)), abs(flow), 0),
            p_max_mw=np.where(np.isnan(most), abs(flow), most),
            p_set_mw=abs(flow),
            loss_mw=column(table, "loss_mw"),
            loss_share=column(table, "loss_percent") / 100,
            q_min_mvar=ends("min_q_{}_mvar", -np.inf),
            q_max_mvar=ends("max_q_{}_mvar", np.inf),
            cost=self._costs(names, "p"),
        )

    def _live(self, kind: str) -> Any:
        table = self._net[kind]
        keep = column(table, "in_service") > 0
        for key in {"bus", "from_bus", "to_bus"} & set(table):
            keep &= np.isin(table[key], self._ids)
        return table[keep]

    def _is_free(self, kind: str, table: Any) -> Bools:
        """Whether the dispatch sets its power. Without an upper limit, it stays as saved."""
        if kind == "storage":
            return np.zeros(len(table), dtype=bool)
        controllable = column(table, "controllable", kind == "gen") > 0
        is_slack = (column(table, "slack") > 0) | (kind == "ext_grid")
        return is_slack | (controllable & ~np.isnan(column(table, "max_p_mw", np.nan)))

    def _injections(self, kind: str, table: Any) -> Units:
        """Units with output positive, and Q at its set-point unless limits are given."""
        names, free = _names(kind, table), self._is_free(kind, table)
        sign = -1 if kind in _CONSUMERS else 1
        holds_voltage = kind in ("gen", "ext_grid")
        bus = (self._home if holds_voltage else self._position)[table.bus.to_numpy(dtype=int)]
        power = np.zeros(len(table)) if kind == "ext_grid" else _power(table)
        self._findings.note(
            "unit",
            names,
            ~free & (column(table, "controllable", kind == "gen") > 0) & (kind != "storage"),
            "max_p_mw is not set, so it stays at its set-point.",
        )
        self._findings.note(
            "unit",
            names,
            column(table, "reactive_capability_curve") > 0,
            "its capability curve is not modelled; min_q_mvar and max_q_mvar apply.",
        )
        is_slack = (column(table, "slack") > 0) | (kind == "ext_grid")
        low = column(table, "min_p_mw", np.nan)
        low = np.where(np.isnan(low), np.where(is_slack, -np.inf, 0), low)
        p = np.where(free, [low, column(table, "max_p_mw", np.inf)], power.real)
        q = np.array([column(table, f"{side}_q_mvar", np.nan) for side in ("min", "max")])
        if holds_voltage:
            q = np.where(np.isnan(q), [[-np.inf], [np.inf]], q)
        else:
            q = np.where(free & ~np.isnan(q), q, power.imag)
        (p_min, p_max), (q_min, q_max) = (sign * limits[::sign] for limits in (p, q))
        priced = np.array([(name, "p") in self._prices for name in names], dtype=bool)
        counted = np.where(free | holds_voltage, names, "")  # as in pandapower's OPF
        return replace(
            fixed_units(names, bus, sign * power),
            p_min_mw=p_min,
            p_max_mw=p_max,
            q_min_mvar=q_min,
            q_max_mvar=q_max,
            has_cost=priced | ~free,
            cost=self._costs(counted, "p"),
            reactive_cost=self._costs(counted, "q"),
        )

    def _sources(self, kind: str) -> Units:
        table = self._live(kind)
        units = self._injections(kind, table)
        is_slack = (column(table, "slack") > 0) | (kind == "ext_grid")
        # A generator with no limit on P or Q was saved for a power flow, and keeps its voltage.
        is_limited = self._is_free(kind, table) | np.isfinite(units.q_max_mvar - units.q_min_mvar)
        is_free = is_limited & (column(table, "controllable", kind == "gen") > 0)
        self._hold(units.bus, column(table, "vm_pu", np.nan), ~is_free)
        np.fmax.at(self.v_min_pu, units.bus, column(table, "min_vm_pu", np.nan))
        np.fmin.at(self.v_max_pu, units.bus, column(table, "max_vm_pu", np.nan))
        self.is_reference[units.bus[is_slack]] = True
        self.angle_deg[units.bus] = column(table, "va_degree")
        return units

    def _ward_sources(self) -> Units:
        """An extended ward holds the voltage of an inner node with reactive power alone."""
        table = self._live("xward")
        inner = self._net._pd2ppc_lookups["aux"].get("xward", np.zeros(0, dtype=int))
        bus = self._home[inner[self._net.xward.index.isin(table.index)]]
        self._hold(bus, column(table, "vm_pu", np.nan), np.ones(len(table), dtype=bool))
        unlimited = np.full(len(table), np.inf)
        units = fixed_units(_names("xward", table), bus, np.zeros(len(table)))
        return replace(units, q_min_mvar=-unlimited, q_max_mvar=unlimited)

    def _hold(self, bus: Ints, voltage_pu: Floats, pinned: Bools) -> None:
        self.v_set_pu[bus], self.is_regulated[bus] = voltage_pu, True
        self.pinned[bus[pinned]] = True

    def _price_list(self) -> dict[tuple[str, str], list[float]]:
        """Each cost as a row of a MATPOWER cost table, by unit name and `p` or `q`."""
        prices: dict[tuple[str, str], list[float]] = {}

        def add(row: Any, power: str, cost: list[float], is_linear: bool) -> None:
            key = (f"{row.et}_{int(row.element)}", power)
            if prices.setdefault(key, cost) != cost:
                self._findings.faults.append(f"unit {key[0]}: has two costs. Keep one.")
            if row.et not in self._net or row.element not in self._net[row.et].index:
                self._findings.notes.append(f"the cost of {key[0]} belongs to no element.")
            elif row.et in ("load", "dcline") and not is_linear:
                self._findings.notes.append(
                    f"the cost of {key[0]} is taken on the power that it draws. pandapower's OPF "
                    "turns the sign of all but the linear term."
                )

        for row in self._net.poly_cost.itertuples():
            for power, keys in _POLYNOMIAL.items():
                square, linear, constant = (float(getattr(row, key)) for key in keys)
                if power == "p" or square or linear or constant:
                    sign = -1 if row.et in _CONSUMERS else 1
                    add(
                        row,
                        power,
                        [2, 0, 0, 3, square, sign * linear, constant],
                        not (square or constant),
                    )
        for row in self._net.pwl_cost.itertuples():
            low, high, slope = np.array(row.points, dtype=float).T
            if (low[1:] != high[:-1]).any():
                self._findings.faults.append(
                    f"pwl_cost {row.Index}: its segments must be adjacent."
                )
            x, y = np.r_[low[0], high], np.cumsum(np.r_[low[0] * slope[0], (high - low) * slope])
            points = np.column_stack([-x, y])[::-1] if row.et in _CONSUMERS else np.c_[x, y]
            add(row, row.power_type, [1, 0, 0, len(points), *points.ravel()], len(slope) == 1)
        return prices

    def _costs(self, names: Texts, power: str) -> Costs:
        rows = [self._prices.get((name, power), [2, 0, 0, 0]) for name in names]
        table = np.zeros((len(rows), max(map(len, rows), default=4)))
        for target, row in zip(table, rows, strict=True):
            target[: len(row)] = row
        return read_costs(table, names, "cost of", self._findings)
