import pytest
from report_cases import save_topology

from hierarchy import run


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """The output folder of a dispatch with one feeder, whose name is full of markup."""
    folder = tmp_path_factory.mktemp("report")
    save_topology(folder)
    options = ["horizon.steps=4", "output.csv=true", f"output.dir={folder / 'out'}"]
    run(["topology=mine", *options], config_dir=folder)
    return folder / "out"
