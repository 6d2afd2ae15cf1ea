"""Comparisons with the power flows of pandapower and OpenDSS, each reading the file by itself."""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from validation_runs import Row, Scope, cost, relative, result_of, summary_of

PANDAPOWER_FILES = ("example_2.4.0.json", "example_3.1.2.json", "mv_oberrhein.json")
PANDAPOWER_NETS = (
    *("example_multivoltage", "create_cigre_network_hv", "create_cigre_network_mv"),
    *("create_cigre_network_lv", "create_kerber_dorfnetz", "ieee_european_lv_asymmetric"),
    *("case89pegase", "case145", "case300", "case1354pegase", "iceland"),
)
# No rating binds in these. pandapower limits the current, and gridnest the MVA.
PANDAPOWER_OPF = ("case9", "case14", "case24_ieee_rts", "case33bw")
IEEE_FEEDERS = {
    "IEEE 13": "13Bus/IEEE13Nodeckt.dss",
    "IEEE 34": "34Bus/ieee34Mod1.dss",
    "IEEE 37": "37Bus/ieee37.dss",
    "IEEE 123": "123Bus/IEEE123Master.dss",
    "IEEE 8500": "8500-Node/Master.dss",
    "IEEE 8500, unbalanced loads": "8500-Node/Master-unbal.dss",
}
BALANCED = ("case3_balanced.dss", "case3_balanced_withoutgen.dss")


def pandapower(scope: Scope) -> Iterator[Row]:
    import pandapower as pp
    from pandapower import networks

    with warnings.catch_warnings(action="ignore"):
        for name in PANDAPOWER_FILES:
            file = str(scope.data / "pandapower" / name)
            yield from _against_runpp(name, pp.from_json(file), file)
        for name in () if scope.quick else PANDAPOWER_NETS:
            yield from _against_runpp(name, getattr(networks, name)(), None)
        for name in () if scope.quick else PANDAPOWER_OPF:
            net = getattr(networks, name)()
            found = summary_of({"file": "net"}, "algorithm=central", networks={"net": net})
            pp.runopp(net, numba=False)
            yield cost(name, "ac", found, net.res_cost, 1e-4)


def _against_runpp(name: str, net: Any, file: str | None) -> Iterator[Row]:
    import pandapower as pp

    given = {} if file else {"networks": {"net": net}}
    result = result_of({"file": file or "net"}, "study=check", **given).isel(time=0)
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    theirs = net.res_bus.dropna()
    ours = result.sel(bus=[f"grid/{index}" for index in theirs.index])
    error = abs(
        ours["voltage"].values * np.exp(1j * np.radians(ours["angle"].values))
        - theirs.vm_pu.to_numpy() * np.exp(1j * np.radians(theirs.va_degree.to_numpy()))
    )
    yield Row(name, "complex voltage, pu", None, None, float(error.max()), 1e-5)
    supply_mw = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack].sum()
    yield relative(name, "supply, MW", _supply_mw(result), supply_mw, 1e-4)


def _supply_mw(result: Any) -> float:
    return json.loads(result.attrs["summary"])["grids"]["grid"]["supply_mw"]


def opendss(scope: Scope) -> Iterator[Row]:
    for name in BALANCED[: 1 if scope.quick else None]:
        yield from _against_opendss(name, scope.data / "powermodelsitd" / name, 1e-6, 1e-6)
    for name, file in list(IEEE_FEEDERS.items())[: 4 if scope.quick else None]:
        yield from _against_opendss(name, scope.data / "ieee_feeders" / file, 0.02, 0.01)


def _against_opendss(name: str, file: Path, power: float, voltage_pu: float) -> Iterator[Row]:
    """A bus's voltage is its positive sequence, or the mean of fewer than three phases."""
    import opendssdirect

    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Text.Command(f'redirect "{file}"')
    if name in BALANCED:
        dss.Text.Command("calcvoltagebases")
    dss.Text.Command("solve tolerance=1e-8 maxiterations=500 maxcontroliter=500")
    result = result_of({"file": str(file)}, "study=check").isel(time=0)
    ours = result["voltage"].to_series().to_dict()
    by_bus, by_phase = [], []
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        phases = np.array(dss.Bus.puVmagAngle()[::2])
        if len(phases := phases[phases > 0.3]):
            sequence = dss.Bus.SeqVoltages()[1] / dss.Bus.kVBase() / 1e3
            by_bus.append(ours[f"grid/{bus}"] - (sequence if len(phases) == 3 else phases.mean()))
            by_phase += list(ours[f"grid/{bus}"] - phases)
    theirs_mw = -dss.Circuit.TotalPower()[0] / 1e3
    yield relative(name, "substation, MW", _supply_mw(result), theirs_mw, power)
    yield Row(name, "worst bus voltage, pu", None, None, np.abs(by_bus).max(), voltage_pu)
    yield Row(name, "worst phase voltage, pu", None, None, np.abs(by_phase).max(), None)
    yield Row(name, "mean phase voltage, pu", None, None, np.abs(by_phase).mean(), None)
