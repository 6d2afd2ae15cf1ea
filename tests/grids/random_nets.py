"""Seeded pandapower networks with the features whose meaning is easy to get wrong."""

import numpy as np
import pandapower as pp


def random_net(seed):
    """A meshed 110 kV grid, a 20 kV feeder below it, and a section behind an open switch."""
    rng = np.random.default_rng(seed)
    draw, pick = rng.uniform, lambda items: int(rng.choice(items))
    net = pp.create_empty_network(sn_mva=pick([1, 100]))
    ids = rng.permutation(40)[:11]
    pp.create_buses(net, 11, [110] * 5 + [20] * 6, index=ids, min_vm_pu=0.9, max_vm_pu=1.1)
    high, low, spare, dead = ids[:5], ids[5:9], ids[9], ids[10]

    def maybe(chance=0.5):
        return bool(rng.random() < chance)

    def line(start, end, km, **more):
        ends = (start, end) if maybe() else (end, start)
        return pp.create_line_from_parameters(
            net, *ends, draw(0.5, 1) * km, 0.12, 0.35, 10, 2, parallel=pick([1, 2]), **more
        )

    def priced(kind, index, price):
        square = draw(0, 0.5) * (kind in ("gen", "sgen")) * maybe()
        pp.create_poly_cost(net, index, kind, price, cp2_eur_per_mw2=square)

    def ranges(mw, mvar):
        return {"min_p_mw": 0, "max_p_mw": mw, "min_q_mvar": -mvar, "max_q_mvar": mvar}

    for buses, km in ((high, 30), (low, 3)):
        for place in range(1, len(buses)):
            line(pick(buses[:place]), buses[place], km, max_loading_percent=100)
    line(high[0], high[4], 40, in_service=maybe(0.7))
    pp.create_switch(net, low[3], line(low[0], low[3], 4), "l", closed=maybe())
    pp.create_transformer_from_parameters(
        net, pick(high), low[0], 40, 110, 20, 0.3, 12, 20, 0.05, tap_side="hv", tap_neutral=0,
        tap_step_percent=1.5, tap_pos=pick([-2, 0, 1]), tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_switch(net, low[2], spare, "b", z_ohm=0.3 * maybe())
    if maybe():
        pp.create_switch(net, low[1], dead, "b", closed=False)
    else:
        pp.create_switch(net, low[1], line(low[1], dead, 1), "l", closed=False)

    for bus in high[: pick([1, 2, 3])]:
        index = pp.create_ext_grid(
            net, bus, draw(1, 1.01), draw(0, 1), controllable=maybe(), **ranges(300, 300)
        )
        priced("ext_grid", index, draw(30, 60))
    for bus in (high[3], high[4], dead):
        if maybe(0.7):
            is_slack = bus == high[4] and maybe(0.3)
            index = pp.create_gen(
                net, bus, draw(2, 9), 1.005, controllable=maybe(), slack=is_slack, **ranges(20, 200)
            )
            priced("gen", index, draw(10, 70))
    for bus in (*high[1:], *low, spare):
        size = 15 if bus in high else 3
        pp.create_load(
            net, bus, draw(0.5, 1) * size, draw(0, 0.3) * size, scaling=draw(0.8, 1.2),
            in_service=maybe(0.9), controllable=False,
        )  # fmt: skip
    for bus in (pick(low), spare, dead):
        pp.create_sgen(
            net, bus, draw(0, 2), draw(-0.3, 0.3), scaling=draw(0.5, 1), controllable=False,
            **ranges(1.5, 0.2) if maybe() else {},
        )  # fmt: skip
    for kind, bus, sign in (("sgen", pick(low), 1), ("sgen", dead, 1), ("load", pick(low), -1)):
        stated = ranges(3, 1 if maybe() or bus == dead or sign < 0 else np.nan)
        index = getattr(pp, f"create_{kind}")(net, bus, 1, controllable=True, **stated)
        priced(kind, index, sign * draw(10, 70))
    pp.create_storage(net, pick([*low, dead]), draw(-1, 1), 4)
    pp.create_shunt(net, pick(low), draw(-1, 1), 0.01)
    pp.create_ward(net, pick(high), *draw(0, 1, 4))
    return net
