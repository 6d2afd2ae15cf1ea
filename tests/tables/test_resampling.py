from datetime import datetime
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_files import horizon, moments, save

from gridnest_data.errors import InputError
from gridnest_data.history import whole_days
from gridnest_data.readers.series import read_series
from gridnest_data.timeline import common_start
from stochastic.reduction import reduce_scenarios

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
DEFAULT = datetime(2030, 1, 1, 18)


def series_of(folder, times, values=None, suffix=""):
    values = range(len(times)) if values is None else values
    rows = "".join(f"{t}{suffix},{v}\n" for t, v in zip(times, values, strict=True))
    return read_series(save(folder, "time,a\n" + rows))


@seeded
@given(
    st.sampled_from([1, 5, 15, 60, 180]), st.integers(1, 120), st.integers(0, 59), st.integers(0)
)
def test_resampling_conserves_energy(tmp_path_factory, row_minutes, step_minutes, late, seed):
    values = np.random.default_rng(seed).normal(size=720 // row_minutes)
    times = moments("2024-01-01", len(values), row_minutes)
    series = series_of(tmp_path_factory.getbasetemp(), times, values)
    by_minute = np.repeat(values, row_minutes)[late : late + 5 * step_minutes]
    found = series.single(horizon(f"2024-01-01 00:{late:02}", 5, step_minutes))
    np.testing.assert_allclose(found, by_minute.reshape(5, -1).mean(axis=1), atol=1e-12)


def test_a_horizon_without_a_start_begins_where_all_series_have_begun(tmp_path):
    early, late = (series_of(tmp_path, moments(f"2016-01-0{day}", 99)) for day in (1, 3))
    start, notes = common_start([late, early], None, DEFAULT)
    assert start == datetime(2016, 1, 3)
    assert late.source in notes[0]
    assert common_start([late], datetime(2016, 1, 4), DEFAULT) == (datetime(2016, 1, 4), ())
    assert common_start([], None, DEFAULT) == (DEFAULT, ())
    daily = series_of(tmp_path, ["06:00", "07:00"])
    assert common_start([daily], None, DEFAULT)[0] == datetime(2030, 1, 1, 6)


def test_series_on_different_clocks_meet_at_one_instant(tmp_path):
    utc, oslo = (series_of(tmp_path, moments("2024-01-01", 9), suffix=s) for s in ("Z", "+01:00"))
    start, _ = common_start([oslo, utc], None, DEFAULT)
    assert [one.single(horizon(start.isoformat(), 1)) for one in (utc, oslo)] == [0, 1]
    with pytest.raises(InputError, match="Give it a UTC offset"):
        common_start([oslo, utc], datetime(2024, 1, 1, 3), DEFAULT)


def test_whole_days_start_at_the_horizons_time_of_day(tmp_path):
    times, values = moments("2024-01-01", 96), list(range(96))
    del times[44], values[44]
    days = whole_days(series_of(tmp_path, times, values), horizon("2030-06-01 18:00", 6, 120))
    np.testing.assert_array_equal(days.values[:, 0], np.add.outer([18.5, 66.5], 2 * np.arange(6)))
    assert days.dates == (datetime(2024, 1, 1, 18), datetime(2024, 1, 3, 18))
    assert "1 with a gap or a duplicate are left out (the first is 2024-01-02)" in days.notes[0]
    with pytest.raises(InputError, match="no complete stretch of 72 hours"):
        whole_days(series_of(tmp_path, times, values), horizon("2030-06-01", 72))


def test_whole_days_follow_the_local_clock(tmp_path):
    times = [t for t in moments("2024-03-30", 72) if t != datetime(2024, 3, 31, 2)]
    series = series_of(tmp_path, times, [t.hour for t in times])
    assert whole_days(series, horizon("2030-06-01 18:00", 1)).values.ravel().tolist() == [18] * 3


@seeded
@given(st.integers(0), st.integers(1, 8))
def test_reduction_is_greedy_forward_selection(seed, keep):
    rng = np.random.default_rng(seed)
    samples, weights = rng.normal(size=(20, 2, 3)), rng.dirichlet(np.ones(20))
    distance = np.linalg.norm(samples[:, None] - samples, axis=(2, 3))
    chosen = []
    for _ in range(keep):
        chosen.append(min(range(20), key=lambda u: weights @ distance[[*chosen, u]].min(axis=0)))
    kept, shares = reduce_scenarios(samples, keep, weights)
    assert weights @ distance[kept].min(axis=0) == pytest.approx(
        weights @ distance[chosen].min(axis=0)
    )
    nearest = distance[kept].argmin(axis=0)
    np.testing.assert_allclose(shares, [weights[nearest == k].sum() for k in range(keep)])


def test_reduction_keeps_one_of_each_cluster():
    samples = np.array([0, 0, 0, 10, 10, 50.0])
    kept, shares = reduce_scenarios(samples, 5)
    assert all(samples[a] != samples[b] for a, b in combinations(kept, 2))
    np.testing.assert_allclose(shares, [3 / 6, 2 / 6, 1 / 6])
