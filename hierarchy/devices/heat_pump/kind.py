"""What heat pumps add to the microgrids' results."""

import numpy as np

from hierarchy.devices.kind import Check, Figure, Output

_NOTICEABLE_K = 0.01

OUTPUTS = {
    "heat_pump_power": Output("heat_pump_mw", "MW", "power to heat pumps", layer="Heat pumps"),
    "heat_pump_shed": Output("lost_heat_mw", "MW", "power that houses lack, a part of shed"),
    "indoor_temperature": Output(
        "indoor_c", "°C", "mean of the houses at the step's end", chart="Indoor temperature"
    ),
    "indoor_temperature_min": Output(
        "coldest_c", "°C", "coldest house at the step's end", chart="Coldest house"
    ),
    "indoor_temperature_max": Output("warmest_c", "°C", "warmest house at the step's end"),
    "outdoor_temperature": Output("outdoor_c", "°C", "outdoor temperature"),
}
CHECKS = {
    "below_comfort_k": Check(
        lambda values: np.where(values["below_k"] > _NOTICEABLE_K, values["below_k"], 0),
        "A house of {where} is {value:.2g} K below its comfort band at {time}{others}. Its heat "
        "pump is too small for the weather, or power is scarce. See heat_pump_shed.",
        "microgrids",
    ),
    "above_comfort_k": Check(
        lambda values: np.where(values["above_k"] > _NOTICEABLE_K, values["above_k"], 0),
        "A house of {where} is {value:.2g} K above its comfort band at {time}{others}. The weather "
        "warms it, and heat pumps do not cool.",
        "microgrids",
    ),
}
FIGURES = {
    "heat_pump_mwh": Figure("heat pumps, MWh"),
    "lost_heat_mwh": Figure("lost heat, MWh of power", is_always_shown=True),
    "reheating_mwh": Figure("to restore first temperatures, MWh", over_steps="last"),
}
