"""The public package."""

import gridnest as gn


def test_a_grid_takes_the_keys_of_a_topology_file():
    north = gn.Grid(name="north", file="case33bw", at_bus=7)
    top = gn.Grid(file="case9", load_profile=[1.0, 0.5], children=[north])
    result = gn.run(["horizon.steps=2", "algorithm=central"], topology=top)
    assert result["load"].sel(bus="grid/5").values.tolist() == [90, 45]
    assert "north/18" in result["bus"]
