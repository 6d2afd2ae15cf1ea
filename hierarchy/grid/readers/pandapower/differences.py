"""Notes on where a dispatch departs from pandapower's OPF, or follows it in a surprising way."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridnest_data.arrays import Bools
from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.pandapower.columns import (
    column,
    has_reactive_limits,
    is_controllable,
    is_free,
    is_slack,
    limits,
    names_of,
)
from hierarchy.grid.readers.pandapower.prices import Prices


def note_differences(
    net: Any, live: Callable[[str], Any], prices: Prices, findings: Findings
) -> None:
    """`live` gives the rows in service of a kind of element."""

    def note(kind: str, which: Bools | bool, text: str) -> None:
        index = live(kind).index.to_numpy()
        findings.note(kind, index, np.broadcast_to(which, len(index)), text)

    for kind in ("gen", "sgen", "load", "storage"):
        table = live(kind)
        free, names = is_free(kind, table), names_of(kind, table)
        is_chosen = free & ~is_slack(kind, table)
        if kind != "storage":
            stays = is_controllable(kind, table) & ~free
            note(kind, stays, "max_p_mw is not set, so it stays at its set-point.")
        note(
            kind,
            is_chosen & np.isnan(limits(table, "p_mw")[0]),
            "min_p_mw is not set, so it is 0 here. pandapower's OPF has no lower limit.",
        )
        note(
            kind,
            column(table, "reactive_capability_curve") > 0,
            "its capability curve is not modelled; min_q_mvar and max_q_mvar apply.",
        )
        if kind != "gen":
            is_priced = prices.stated(names) | prices.stated(names, "q")
            note(kind, is_priced & ~free, "its cost is not counted.")
            side = "that side stays at the set-point"
            if has_reactive_limits(table):
                side = "as in pandapower's OPF that side has no limit"
            note(
                kind,
                free & np.isnan(limits(table, "q_mvar")).any(axis=0),
                f"min_q_mvar or max_q_mvar is not set, so {side}.",
            )
        if len(net.pwl_cost):
            constants = net.poly_cost[net.poly_cost.et == kind]
            terms = ("cp0_eur", "cq0_eur", "cq1_eur_per_mvar")
            stated = constants.element[sum(abs(column(constants, term)) for term in terms) > 0]
            note(
                kind,
                table.index.isin(stated),
                "its whole poly_cost counts. Beside a pwl_cost, pandapower's OPF takes only cp1.",
            )

    gens, loads, lines = live("gen"), live("load"), live("dcline")
    note(
        "gen",
        ~is_controllable("gen", gens) & (column(gens, "scaling", 1) != 1),
        "gives p_mw times scaling, as in pandapower's power flow. Its OPF leaves scaling out.",
    )
    dependent = [key for key in loads if key.startswith(("const_z", "const_i"))]
    note(
        "load",
        (loads[dependent].fillna(0) != 0).any(axis=1).to_numpy(),
        "depends on voltage, and is taken as constant power, as in pandapower's OPF.",
    )
    for kind in ("asymmetric_load", "asymmetric_sgen"):
        note(kind, True, "counts, as in pandapower's power flow. Its OPF leaves it out.")
    note("xward", True, "holds vm_pu inside, as in pandapower's power flow. Its OPF frees it.")
    note("impedance", True, "its flow is not limited. pandapower's OPF limits it to sn_mva.")

    flow = column(lines, "p_mw")
    note("dcline", flow == 0, "p_mw is 0, so as in pandapower it runs from to_bus to from_bus.")
    note(
        "dcline",
        np.isnan(column(lines, "max_p_mw", np.nan)),
        "max_p_mw is not set, so it stays at its set-point.",
    )
    note(
        "dcline",
        (column(lines, "loss_percent") != 0) | (column(lines, "loss_mw") != 0),
        "loss_percent and max_p_mw apply to the power sent, as in pandapower's power flow. Its OPF "
        "applies them to the power received.",
    )
    note(
        "dcline",
        (flow <= 0) & prices.stated(names_of("dcline", lines)),
        "runs backwards and pays its cost on the power sent. In pandapower's OPF it earns it.",
    )
