import json

from hierarchy import run


def test_on_rbts_uncontrolled_charging_would_overload_feeders():
    result = run(["algorithm=central", "network.transmission=dc", "network.distribution=socp"])
    summary = json.loads(result.attrs["summary"])
    assert summary["shed_mwh"] < 1e-4
    assert result.loading.where(result.branch_grid != "rbts").max() < 1.001
    assert summary["uncontrolled"]["overload_percent"] > 2
    assert summary["uncontrolled"]["unsolved"] == 0
