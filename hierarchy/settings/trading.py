"""Settings of `study=flexibility_trading`. Prices are per MWh."""

from typing import Annotated, Literal

from pydantic import Field

from gridnest_data.readers.settings import SeriesFile
from gridnest_data.section import Section

Price = Annotated[float, Field(ge=-1e9, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
Margin = Annotated[float, Field(ge=1, le=1e3)]


class TradingSettings(Section):
    """A list has one entry per aggregator. The real-time price is `topology.price`.

    A price that is not given is the paper's.
    """

    scenario: Literal["A1", "A2", "A3"] = "A1"  # interruptible, shiftable, self-consumption
    flexibility: Share | tuple[Share, ...] = 0.1  # of each user's scheduled load, either way
    margin: Margin | tuple[Margin, ...] = 1.1  # an aggregator's asking price over its users'
    retail_price: Price | None = None  # from the company to users
    # Between aggregators and their users; an entry is one price, or one per step.
    user_price: Price | tuple[Price | tuple[Price, ...], ...] | SeriesFile | None = None
