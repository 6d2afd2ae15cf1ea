"""`study=flexibility_trading`."""

import numpy as np
import pytest
from market_cases import cleared, summary

from hierarchy import InputError, run
from hierarchy.studies.trading import alternation
from hierarchy.studies.trading.market import Market, Trades

STUDY = "study=flexibility_trading"


def one_user(scenario, market_price, retail_price):
    return Market(
        scenario=scenario,
        step_hours=1.0,
        aggregator=np.array([0]),
        limit_mw=np.full((1, 2), 2.0),
        user_price=np.array([[100.0, 200.0]]),
        margin=np.array([1.1]),
        market_price=np.array(market_price, float),
        retail_price=retail_price,
    )


@pytest.mark.parametrize(
    ("scenario", "sold", "aggregator", "company"),
    [
        # It buys at 100 and 200 and sells at 110 and 220, which the company sells on at 300.
        ("A1", [2, 2], -2 * (10 + 20), -2 * (190 + 80)),
        # Buying back costs the market's 300, which no margin pays for.
        ("A2", [0, 0], 0, 0),
        ("A3", [0, 0], 0, 0),
    ],
)
def test_one_user_by_hand(scenario, sold, aggregator, company):
    found = alternation.alternate(one_user(scenario, [300, 300], 0), tolerance=1e-6, max_rounds=9)
    trades = found.history[-1]
    assert found.converged
    assert trades.sold_mw[0] == pytest.approx(sold)
    assert (trades.aggregator_cost.sum(), trades.company_cost) == pytest.approx(
        (aggregator, company)
    )


@pytest.mark.parametrize("scenario", ["A1", "A2", "A3"])
def test_every_scenario_keeps_its_rules(scenario):
    result = cleared(STUDY, f"trading.scenario={scenario}")
    assert (abs(result.flexibility) <= 0.1 * result.scheduled_load + 1e-9).all()
    np.testing.assert_allclose(result.flexibility, result.user_sale - result.retail_sale, atol=1e-9)
    np.testing.assert_allclose(result.market_purchase, -result.flexibility.sum("user"), atol=1e-9)
    if scenario == "A2":
        np.testing.assert_allclose(result.flexibility.sum("time"), 0, atol=1e-7)
    if scenario == "A3":
        np.testing.assert_allclose(
            result.flexibility.groupby("user_aggregator").sum(), 0, atol=1e-7
        )
    assert float(result.energy_payment.sum()) == pytest.approx(result.operator_surplus.item())


def test_freer_loads_earn_more():
    figures = [summary(cleared(STUDY, f"trading.scenario=A{n}"))["trading"] for n in (1, 2, 3)]
    for key in ("aggregator_cost", "company_cost"):
        assert figures[0][key] < min(figures[1][key], figures[2][key]) < 0


def test_a_cycle_is_reported(monkeypatch):
    def contrary(self, trades):
        return Trades(trades.market, trades.sold_mw, 0.01 - trades.retail_mw, trades.buying)

    monkeypatch.setattr(alternation.Problems, "company", contrary)
    monkeypatch.setattr(
        alternation.Problems,
        "aggregators",
        lambda self, retail, _: Trades(self._market, retail, retail, np.zeros((3, 2), bool)),
    )
    found = summary(run([STUDY, "horizon.steps=2"]))
    assert (found["status"], found["trading"]["cycle_rounds"]) == ("not_converged", 2)
    assert "cycles" in " ".join(found["warnings"])


@pytest.mark.parametrize(
    ("override", "cause"),
    [("topology=rbts", "one feeder"), ("trading.margin=[1.1,1.2]", "3 aggregators")],
)
def test_what_cannot_be_traded_is_refused(override, cause):
    with pytest.raises(InputError, match=cause):
        run([STUDY, override])
