"""A fault stops only the studies that read the faulty data."""

import json
import re

import pytest
from small_cases import CASE, written

from hierarchy import run
from hierarchy.errors import InputError

PRICE = "topology.price=40"


@pytest.fixture
def study(tmp_path):
    def summary(statement, *keys):
        file = f"topology.file={written(tmp_path, CASE + statement)}"
        keys = ["topology=file", file, "horizon.steps=1", "algorithm=central", *keys]
        return json.loads(run([*keys, "network.transmission=dc"]).attrs["summary"])

    return summary


@pytest.mark.parametrize("table", ["[1 0 0 1 0; 1 0 0 1 0]", "zeros(2, 7)", "[2 0 0 3 0 0 0]"])
def test_placeholders_are_no_costs(study, table):
    statement = f"mpc.gencost = {table};"
    assert study(statement, "study=check")["status"] == "converged"
    summary = study(statement, PRICE)
    assert summary["objective"] == pytest.approx(40 * 111)
    assert "placeholder" in " ".join(summary["notes"])
    with pytest.raises(InputError, match="states no cost for generator 1"):
        study(statement)


def test_a_product_gives_equal_cost_rows(study):
    summary = study("mpc.gencost = ones(2,1)*[2 0 0 3 0 20 0];")
    assert summary["objective"] == pytest.approx(20 * 111)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.gencost(2, :) = [];", "gencost: has 1 rows.*delete gencost"),
        ("mpc.gencost(2, 5) = -1;", "not convex.*delete gencost"),
        ("mpc.gencost(2, 4:8) = [4 1 1 1 1];", "degree 3"),
        ("mpc.gencost(2, 1:10) = [1 0 0 3 0 0 10 300 20 400];", "marginal cost falls"),
        ("mpc.gencost(2, 4) = 9;", "NCOST does not fit"),
        ("mpc.gencost = modcost(mpc.gencost, 2);", "line 22.*modcost is neither"),
        ("mpc.A = [1 0];", "user-defined constraints"),
    ],
)
def test_a_cost_that_a_dispatch_needs_stops_it_but_no_check(study, statement, message):
    summary = study(statement, "study=check")
    assert summary["status"] == "converged"
    assert re.search(f"would be refused.*{message}", summary["warnings"][0])
    assert "faulty, which stops only a study that uses it" in " ".join(summary["notes"])
    with pytest.raises(InputError, match=f"three.m.*{message}"):
        study(statement, PRICE)


def test_a_price_takes_the_place_of_a_faulty_cost(study):
    statement = "mpc.gencost(1, 5) = -1;"
    assert study(statement, PRICE)["objective"] == pytest.approx(study("", PRICE)["objective"])
    with pytest.raises(InputError, match="not convex"):
        study(statement)
