"""CVaR against brute force, and the wake-up formulas against simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy.devices.market import waking
from stochastic import risk


@given(st.lists(st.floats(-50, 50), min_size=1, max_size=25), st.floats(0, 0.99))
def test_cvar_is_the_least_over_every_threshold(losses, confidence):
    losses = np.array(losses)
    least = min(at + np.maximum(losses - at, 0).mean() / (1 - confidence) for at in losses)
    assert risk.cvar(losses, confidence) == pytest.approx(least, abs=1e-9)


@pytest.mark.parametrize(("mean", "now"), [(1.0, 0), (5.3, 2), (5.3, 7)])
@pytest.mark.parametrize("duration", [1.0, 2.4])
def test_the_expected_load_of_an_appliance_that_still_sleeps(mean, now, duration):
    steps, deviation, rng = 12, 2.0, np.random.default_rng(0)
    times = rng.normal(mean, deviation, 400_000)
    wake = times[times >= 0].astype(int)
    drawn = waking.draw_wake_step(rng, np.full(len(wake), mean), deviation)
    chance = waking.wake_probability(np.array([mean]), deviation, steps)
    for sample in (wake, drawn):
        assert np.bincount(sample, minlength=steps)[:steps] / len(sample) == pytest.approx(
            chance[0], abs=0.005
        )
    since = np.arange(steps) - wake[wake > now, None]
    running = (np.clip(duration - since, 0, 1) * (since >= 0)).mean(axis=0)
    expected = waking.running_share(waking.given_asleep(chance, now), np.array([duration]))
    assert expected[0] == pytest.approx(running, abs=0.01)
