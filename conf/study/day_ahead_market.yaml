# @package _global_
defaults:
  - override /topology: market_ieee30
  - override /algorithm: dual
study: day_ahead_market
horizon: {steps: 24}
network: {transmission: dc}
market:
  flexible_loads: {count: [500, 1000]}
  solar: {buses: null}
  wind: {buses: null}
