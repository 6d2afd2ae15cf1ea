"""`load_profile: from_file` on the time series that a pandapower net carries."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hierarchy import InputError
from hierarchy.config import load_settings
from hierarchy.topology.system import load_system

pp = pytest.importorskip("pandapower")

from pandapower.control import ConstControl  # noqa: E402
from pandapower.timeseries import DFData  # noqa: E402

# The clocks skip 02:00 on that day.
TIMES = [f"27.03.2016 {time}" for time in ("01:00", "01:30", "03:00", "03:30", "04:00", "04:30")]


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, index=[0, 7])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 7, 1, 0.1, 0.1, 0, 1)
    pp.create_loads(net, [7, 7], [2.0, 1.0], [1.0, 0.5], scaling=[0.5, 1.0])
    pp.create_sgen(net, 7, 4.0)
    net.load["profile"], net.sgen["profile"] = ["H0", None], "PV"
    rising = np.arange(1.0, 7.0)
    net["profiles"] = {
        "load": pd.DataFrame({"time": TIMES, "H0_pload": rising, "H0_qload": -rising}),
        "renewables": pd.DataFrame({"time": TIMES, "PV": rising / 10}),
    }
    return net


@pytest.fixture(params=["object", "file"])
def built(request, tmp_path):
    def grid(net, *overrides):
        name = "net" if request.param == "object" else str(tmp_path / "net.json")
        if request.param == "file":
            pp.to_json(net, name)
        given = [f"topology.file={name}", "horizon.start=2025-03-27T01:00", "horizon.steps=2"]
        given += ["topology=file", "topology.price=40", "topology.load_profile=from_file"]
        settings = load_settings([*given, *overrides], network_names=["net"])
        return load_system(settings, {"net": net} if name == "net" else {}).grid

    return grid


def available_mw(grid):
    (plants,) = (batch for batch in grid.devices if batch.kind == "renewable")
    return plants.available_mw[0]


def test_simbench_profiles_are_factors_by_time(built, net):
    grid = built(net, "horizon.start=2025-03-27T03:00")
    assert_allclose(grid.load_mw[1], [1 + 3.5, 1 + 5.5])
    assert_allclose(grid.load_mvar[1], [0.5 - 1.75, 0.5 - 2.75])
    assert_allclose(available_mw(grid), [1.4, 2.2])


def test_a_controller_sets_the_power_of_each_step(built, net):
    table = DFData(pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, 5.0]}))
    ConstControl(net, "load", "p_mw", net.load.index, ["a", "b"], table)
    ConstControl(net, "sgen", "p_mw", 0, 0, DFData(pd.DataFrame([[1.0], [3.0]])), scale_factor=2)
    ConstControl(net, "load", "q_mvar", 1, "a", table, in_service=False)
    grid = built(net)
    assert_allclose(grid.load_mw[1], [0.5 + 3, 1 + 5])
    assert_allclose(grid.load_mvar[1], [1, 1])
    assert_allclose(available_mw(grid), [2, 6])
    with pytest.raises(InputError, match="rows for 2 of the run's 3 steps"):
        built(net, "horizon.steps=3")


@pytest.mark.parametrize("built", ["object"], indirect=True)
def test_a_faulty_profile_stops_only_a_study_that_uses_it(built, net):
    net.profiles["load"].loc[1, "H0_qload"] = np.nan
    net.sgen["profile"] = "absent"
    built(net, "topology.load_profile=1")
    with pytest.raises(InputError, match=r"(?s)'H0_qload', row 1: nan is no.*column 'absent'"):
        built(net)
    with pytest.raises(InputError, match="does not cover 4 steps from 27 March"):
        built(net, "horizon.steps=4")
