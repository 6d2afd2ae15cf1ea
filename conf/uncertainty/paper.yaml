# The distributions of Loukarakis, Dent and Bialek. The solar and temperature errors are ours.
scenarios: 32
seed: 0
keep: null # reduce the scenarios to this many
quantile: null # plan for this quantile instead of the mean
correlation: 0.0 # of demand and solar errors, between any two microgrids

demand_error_per_hour: 0.015
solar_error_per_hour: 0.05
temperature_error_k: 1.5

# Hours count from horizon.start and repeat daily.
plugged_in_share: 0.3
arrival_hours: {mean: 3, deviation: 1, low: 2, high: 8}
departure_hours: {mean: 12, deviation: 1, low: 7, high: 14}
arrival_charge: {mean: 0.75, deviation: 0.25, low: 0.25, high: 0.95}

# A file takes the place of the distributions for its quantity.
demand_history: null
solar_history: null
charging_log: null
