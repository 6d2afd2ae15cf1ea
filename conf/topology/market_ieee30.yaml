# @package _global_
# The day-ahead market's case: IEEE 30, with solar at bus 11 and wind at bus 13.
topology: {name: ieee30, file: case_ieee30}
market:
  flexible_loads: {load_kw: [2, 15]}
  solar: {mean_mw: 4}
  wind: {mean_mw: 4}
