from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from microgrid_cases import EVENING, cheapest, feeder

from gridnest_data.readers.settings import TableFile
from gridnest_data.readers.vehicles import read_vehicles
from hierarchy.devices.microgrid.known import read_known_vehicles, vehicle_power
from hierarchy.errors import InputError

HEADER = "bus,arrival,departure,energy_kwh,power_kw"
RISING = 10.0 + np.arange(12)


def row(bus, arrival, departure, energy, power):
    """Times in hours after the horizon's start."""
    times = [EVENING.time(hours).isoformat() for hours in (arrival, departure)]
    return ",".join(map(str, [bus, *times, energy, power]))


def read(folder, *lines, exact=True, header=HEADER):
    (path := folder / "known.csv").write_text("\n".join([header, *lines]))
    return read_known_vehicles(TableFile.of(path), "f", feeder(), EVENING, exact=exact)


def test_part_steps_and_file_order(tmp_path):
    rows = row(18, 0.75, 5, 6, 4), row(3, 2.25, 2.75, 5, 10), row(18.0, 1, 3, 0, 4)
    known, notes = read(tmp_path, *rows)
    assert not notes and known.name.tolist() == ["f/3/vehicles", "f/18/vehicles"]
    values = cheapest(known, RISING)
    names, power = vehicle_power(known, values, EVENING)
    assert names.tolist() == ["f/1", "f/2", "f/3"] and not values["q"].any()
    np.testing.assert_allclose(1000 * power[:, :3], [[1, 4, 1], [0, 0, 5], [0, 0, 0]], atol=1e-5)
    stays = read_vehicles(TableFile.of(tmp_path / "known.csv"))
    assert stays.arrival.at(0) == datetime(2026, 1, 5, 18, 45)


@pytest.mark.parametrize("exact", [False, True])
def test_an_impossible_request_is_named_and_shed(tmp_path, exact):
    known, notes = read(tmp_path, row(5, 0, 9, 1, 4), row(5, 1, 3, 11, 4), exact=exact)
    assert len(notes) == 1 and "line 3" in notes[0] and "3 kWh" in notes[0]
    values = cheapest(known, RISING)
    assert values["shed_mw"].sum() == pytest.approx(0.003)
    assert values["shed_load_mw"].max() < 1e-9
    np.testing.assert_allclose(vehicle_power(known, values, EVENING)[1].sum(1), [1e-3, 8e-3], 1e-5)


def test_stays_across_the_ends_of_the_horizon_are_named(tmp_path):
    rows = row(5, -9, -1, 5, 4), row(5, -2, 3, 5, 4), row(5, 9, 14, 10, 4), row(5, 12, 14, 5, 4)
    known, notes = read(tmp_path, *rows)
    assert ["lines 2, 5" in notes[0], "line 3" in notes[1], "line 4" in notes[2]] == [True] * 3
    values = cheapest(known, RISING)
    energy = 1000 * vehicle_power(known, values, EVENING)[1].sum(axis=1)
    np.testing.assert_allclose(energy, [0, 5, 2, 0], atol=1e-5)
    assert values["shed_mw"].max() < 1e-9


@pytest.mark.parametrize(("exact", "undelivered_kwh"), [(False, 4), (True, 0)])
def test_what_cannot_be_delivered_is_reported(tmp_path, exact, undelivered_kwh):
    # The envelope puts all 16 kWh into the two cheap steps, in which the vehicles can take 12.
    known, _ = read(tmp_path, row(5, 0, 4, 4, 4), row(5, 0, 4, 12, 4), exact=exact)
    values = cheapest(known, np.tile([10.0, 20.0], 6))
    assert 1000 * values["undelivered_mw"].sum() == pytest.approx(undelivered_kwh, abs=1e-5)
    delivered = 1000 * vehicle_power(known, values, EVENING)[1].sum()
    assert delivered == pytest.approx(16 - undelivered_kwh)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (row(99, 0, 3, 5, 4), "line 2, column 'bus'"),
        (row(5, 3, 3, 5, 4), "after the arrival"),
        (row(5, 0, 3, -5, 4), "0 or more"),
        (row(5, 0, 3, 5, 0), "above 0"),
        (row(5, 0, 3, "", 4), "needs a number"),
        (row(5, 100, 103, 5, 4), "horizon.start"),
        ("", "lists no vehicles|no rows|empty"),
    ],
)
def test_bad_rows_are_named(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, line)


def test_energy_in_another_unit_is_not_taken_for_kwh(tmp_path):
    known, notes = read(tmp_path, row(5, 0, 3, 0.005, 4), header=HEADER.replace("_kwh", "_mwh"))
    assert known.requests.energy_mwh == [0.005] and "multiplied by 1000" in notes[0]
    with pytest.raises(InputError, match="energy_kwh"):
        read(tmp_path, row(5, 0, 3, 5, 4), header=HEADER.replace("_kwh", ""))


QUARTERS = st.integers(0, 47)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(2, 4), QUARTERS, QUARTERS, st.floats(0, 1)), min_size=1))
def test_every_request_is_met_within_its_window(tmp_path_factory, requests):
    bus, one, other, share = np.array(requests).T
    arrival, departure = np.minimum(one, other) / 4, (np.maximum(one, other) + 1) / 4
    energy = np.round(7 * share * (departure - arrival), 2)
    lines = [row(*each, 7) for each in zip(bus, arrival, departure, energy, strict=True)]
    known, _ = read(tmp_path_factory.mktemp("known"), *lines)
    rows = np.arange(len(known))
    known = type(known).stack([known.take(rows[i : i + 1]) for i in rows[::-1]])
    power = 1000 * vehicle_power(known, cheapest(known), EVENING)[1]
    step = np.arange(12)
    plugged = np.minimum(departure[:, None], step + 1) - np.maximum(arrival[:, None], step)
    assert (power >= 0).all() and (power <= 7 * np.maximum(plugged, 0) + 1e-9).all()
    np.testing.assert_allclose(power.sum(axis=1), energy, atol=1e-4)
