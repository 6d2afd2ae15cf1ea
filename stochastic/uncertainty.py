"""The uncertainty settings with their files read: all that a worker needs in order to sample."""

import pickle
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.clock import HOUR_S
from gridnest_data.errors import InputError
from gridnest_data.horizon import Horizon
from gridnest_data.readers.settings import LogFile, SeriesFile
from stochastic.settings import UncertaintySettings
from stochastic.visits import DistributedVisits, LoggedVisits, Visits


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Steps count from the start of `span`, which covers every window of the study."""

    settings: UncertaintySettings
    span: Horizon
    visits: DistributedVisits | LoggedVisits
    demand_days: Floats | None = None  # (day, step), relative to the mean day
    solar_days: Floats | None = None  # (day, step), a share of the rating
    notes: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> bytes:
        """Equal for copies, as after a journey to another process."""
        sessions = self.visits.sessions if isinstance(self.visits, LoggedVisits) else ()
        arrays = (*sessions, self.demand_days, self.solar_days)
        content = [
            repr((self.settings, self.span)),
            *(a.tobytes() for a in arrays if a is not None),
        ]
        return blake2b(pickle.dumps(content)).digest()


def load_uncertainty(settings: UncertaintySettings, span: Horizon) -> Uncertainty:
    notes: list[str] = []
    visits: DistributedVisits | LoggedVisits = DistributedVisits(settings)
    demand = solar = None
    if settings.charging_log:
        visits = _logged_visits(settings.charging_log, span, notes)
    if settings.demand_history:
        demand = _days(settings.demand_history, "demand_history", span, notes)
        if demand.min() <= 0:
            raise InputError(
                f"{settings.demand_history.file}: uncertainty.demand_history must stay above 0, "
                f"but falls to {demand.min():g}. Give the demand of a larger group of customers."
            )
        demand = demand / demand.mean(axis=0)
        notes.append(
            "uncertainty.demand_history gives the errors around each microgrid's load; "
            "the expected load still follows load_profile."
        )
    if settings.solar_history:
        solar = _days(settings.solar_history, "solar_history", span, notes)
        require_shares(solar, settings.solar_history, "uncertainty.solar_history")
    if settings.correlation:
        notes.append(
            "uncertainty.correlation leaves each microgrid's own distribution as it is, and each "
            "plans on that. It shows in the outcomes of study=rolling."
        )
    return Uncertainty(settings, span, visits, demand, solar, tuple(notes))


def require_shares(values: Floats, file: SeriesFile, key: str) -> None:
    if values.min() < 0 or values.max() > 1 + 1e-9:
        raise InputError(
            f"{file.file}: {key} is a share of the panels' rating, from 0 to 1, but runs from "
            f"{values.min():g} to {values.max():g}. For a file in MW, add `normalize: peak` or "
            "`scale`."
        )


def _days(file: SeriesFile, key: str, span: Horizon, notes: list[str]) -> Floats:
    from gridnest_data.history import whole_days
    from gridnest_data.readers.conversion import Wanted, converted
    from gridnest_data.readers.series import read_series

    wanted: Wanted = "share" if key == "solar_history" else "shape"
    series = converted(read_series(file), file, wanted, span.step_hours, notes)
    if len(series.columns) != 1:
        raise InputError(
            f"{series.source}: uncertainty.{key} needs one column, but the file has "
            f"{len(series.columns)} ({', '.join(series.columns[:8])}). Choose one with `column`."
        )
    days = whole_days(series, span)
    notes += [*series.notes, *days.notes]
    return days.values[:, 0]


def _logged_visits(file: LogFile, span: Horizon, notes: list[str]) -> LoggedVisits:
    from gridnest_data.readers.sessions import read_sessions
    from gridnest_data.timeline import lead_s

    log = read_sessions(file)
    notes += log.notes
    lead_hours = lead_s(log.source, log.arrivals, span, notes) / HOUR_S
    arrival = (log.arrival_hour - lead_hours - span.start.hour - span.start.minute / 60) % 24
    columns = (arrival, arrival + log.stay_hours, log.energy_kwh / 1000, log.power_kw / 1000)
    order = np.lexsort(columns[::-1])
    return LoggedVisits(Visits(*(column[order] for column in columns)))
