# No forecast errors, and every vehicle at the central values of the paper's distributions.
defaults:
  - paper
  - _self_

scenarios: 1
demand_error_per_hour: 0.0
solar_error_per_hour: 0.0
temperature_error_k: 0.0
arrival_hours: {deviation: 0}
departure_hours: {deviation: 0}
arrival_charge: {deviation: 0}
