"""The keys of a `microgrids` block that describe heat pumps and their houses."""

import numpy as np
from pydantic import Field, field_validator

from gridnest_data.errors import Doubt
from gridnest_data.readers.settings import SeriesFile
from hierarchy.devices.microgrid.part import Part, PartSettings, Site
from hierarchy.errors import InputError
from stochastic.streams import branch, rounded

MAX_HOUSE_STEPS = 10_000_000  # in one microgrid, whose houses are held in memory together
_NEARLY_K = 1.0  # below the band: weather this warm leaves the pumps almost nothing to do


class HeatPumpSettings(PartSettings):
    """Ratings are those of the mean house."""

    heat_pump_share: float = Field(default=0.0, ge=0, le=1)  # of the households
    heat_pump_kw: float = Field(default=3.0, ge=0.01, le=1e4)  # electric
    heat_pump_cop: float = Field(default=3.5, ge=1, le=10)  # at 7 °C outdoors
    heat_pump_supply_c: float = Field(default=45.0, ge=25, le=90)  # of the heating water
    outdoor_temperature_c: float | tuple[float, ...] | SeriesFile | None = None
    comfort_c: tuple[float, ...] = (20.0, 22.0)
    house_loss_kw_per_k: float = Field(default=0.2, ge=0.001, le=1e3)
    house_time_constant_hours: float = Field(default=40.0, ge=0.1, le=1e3)
    house_gains_k: float = Field(default=2.5, ge=0, le=30)  # warming by people, appliances and sun
    house_spread: float = Field(default=0.3, ge=0, le=0.9)  # the half-width of their differences

    @field_validator("comfort_c")
    @classmethod
    def _band(cls, band: tuple[float, ...]) -> tuple[float, ...]:
        if len(band) != 2 or not 0 <= band[0] <= band[1] <= 40:
            raise ValueError("must be [low, high] in °C, from 0 to 40, such as [20, 22]")
        return band

    def part(self, site: Site, notes: list[str]) -> Part | None:
        if self.heat_pump_share:
            return self._heat_pumps(site, notes)
        fields = HeatPumpSettings.model_fields
        if given := [key for key, own in fields.items() if getattr(self, key) != own.default]:
            notes.append(f"microgrids.{given[0]} has no effect without a heat_pump_share above 0.")
        return None

    def _heat_pumps(self, site: Site, notes: list[str]) -> Part:
        """Over the whole study. The houses are sampled later, in the process of their operator."""
        from hierarchy.devices.heat_pump.lattice import NODES
        from hierarchy.devices.heat_pump.outdoors import outdoor_c
        from hierarchy.devices.heat_pump.pumps import HeatPumps
        from stochastic.weather import TemperatureErrors

        steps, expected = site.uncertainty.span.steps, site.households * self.heat_pump_share
        if expected.max() * steps > MAX_HOUSE_STEPS:
            raise InputError(
                f"Microgrid {site.name[expected.argmax()]} would have {expected.max():,.0f} "
                f"heat pumps over {steps:,} steps, and their product may be at most "
                f"{MAX_HOUSE_STEPS:,}. Check household_kw, residential_share and the unit of the "
                "loads, or use fewer steps."
            )
        key, ones = branch(site.key, "heat pumps"), np.ones(len(expected))
        houses = rounded(expected, key)
        if site.households.any() and not houses.any():
            notes.append(
                f"{site.grid}: heat_pump_share={self.heat_pump_share:g} of "
                f"{site.households.sum():.3g} households gives no heat pump."
            )
        weather_c = outdoor_c(self.outdoor_temperature_c, site, notes)
        is_warm = weather_c.max() + self.house_gains_k > self.comfort_c[0] - _NEARLY_K
        if is_warm and houses.max() > NODES and self.house_spread:
            notes.append(
                Doubt(
                    f"At {weather_c.max():.3g} °C outdoors houses need almost no heat, and the "
                    f"aggregate of more than {NODES} of them is less flexible than they are. The "
                    "cost of heating, and any that is shed, may be overstated. With house_spread=0 "
                    "it is exact."
                )
            )
        return HeatPumps(
            name=site.name,
            key=key,
            houses=houses,
            rating_mw=ones * self.heat_pump_kw / 1000,
            rated_cop=ones * self.heat_pump_cop,
            supply_c=ones * self.heat_pump_supply_c,
            loss_mw_per_k=ones * self.house_loss_kw_per_k / 1000,
            time_constant_steps=ones
            * self.house_time_constant_hours
            / site.uncertainty.span.step_hours,
            gains_k=ones * self.house_gains_k,
            spread=ones * self.house_spread,
            comfort_c=np.outer(ones, self.comfort_c),
            outdoor_c=np.outer(ones, weather_c),
            errors=TemperatureErrors.of(site.uncertainty),
            step_hours=site.uncertainty.span.step_hours,
        )
