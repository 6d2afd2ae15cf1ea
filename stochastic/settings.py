"""What is uncertain inside a microgrid, and how it is sampled."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from gridnest_data.readers.settings import LogFile, SeriesFile
from gridnest_data.section import Section

MAX_SCENARIOS = 10_000
MAX_SCENARIOS_TO_REDUCE = 2_000


class TruncatedNormal(Section):
    """A normal distribution restricted to [low, high]. A deviation of 0 gives the mean."""

    mean: float
    deviation: float = Field(ge=0)
    low: float = Field(ge=0)
    high: float

    @model_validator(mode="after")
    def _mean_in_range(self) -> Self:
        if not self.low <= self.mean <= self.high:
            raise ValueError(
                f"needs low ≤ mean ≤ high, but has {self.low:g}, {self.mean:g} and {self.high:g}"
            )
        return self


class UncertaintySettings(Section):
    scenarios: int = Field(default=32, ge=1, le=MAX_SCENARIOS)
    seed: int = Field(default=0, ge=0, lt=2**63)
    keep: int | None = Field(default=None, ge=1)  # reduce the scenarios to this many
    quantile: float | None = Field(default=None, gt=0, lt=1)  # plan for it instead of the mean
    correlation: float = Field(default=0.0, ge=0, le=1)  # of errors, between any two microgrids

    # Half-widths of uniform errors, as a share of the forecast, per hour ahead.
    demand_error_per_hour: float = Field(default=0.015, ge=0, le=1)
    solar_error_per_hour: float = Field(default=0.05, ge=0, le=1)
    temperature_error_k: float = Field(
        default=1.5, ge=0, le=10
    )  # outdoors: its deviation far ahead

    # Times count from the horizon's start, and repeat every 24 hours.
    plugged_in_share: float = Field(default=0.3, ge=0, le=1)
    arrival_hours: TruncatedNormal = TruncatedNormal(mean=3, deviation=1, low=2, high=8)
    departure_hours: TruncatedNormal = TruncatedNormal(mean=12, deviation=1, low=7, high=14)
    arrival_charge: TruncatedNormal = TruncatedNormal(
        mean=0.75, deviation=0.25, low=0.25, high=0.95
    )

    # Each file takes the place of the distributions above for its quantity.
    demand_history: SeriesFile | None = None
    solar_history: SeriesFile | None = None
    charging_log: LogFile | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.keep is not None and self.keep > self.scenarios:
            raise ValueError(f"keep={self.keep} is more than scenarios={self.scenarios}")
        if self.keep is not None and self.scenarios > MAX_SCENARIOS_TO_REDUCE:
            raise ValueError(
                f"keep reduces at most {MAX_SCENARIOS_TO_REDUCE} scenarios, not {self.scenarios}"
            )
        if self.arrival_charge.high > 1:
            raise ValueError(
                f"arrival_charge.high={self.arrival_charge.high:g} is a share of the battery, "
                "so at most 1"
            )
        if self.arrival_hours.high > 24 or self.departure_hours.high > 48:
            raise ValueError(
                "arrival_hours must end by 24 and departure_hours by 48, "
                "since each vehicle comes once a day"
            )
        if self.departure_hours.mean <= self.arrival_hours.mean:
            raise ValueError(
                f"departure_hours.mean={self.departure_hours.mean:g} is not after "
                f"arrival_hours.mean={self.arrival_hours.mean:g}; both count hours from the "
                "horizon's start, not the time of day"
            )
        return self

    def under(self, folder: str | Path) -> Self:
        """The same settings, with relative paths taken to start at `folder`."""
        files = {key: value for key, value in self if isinstance(value, SeriesFile | LogFile)}
        return self.model_copy(update={key: file.under(folder) for key, file in files.items()})
