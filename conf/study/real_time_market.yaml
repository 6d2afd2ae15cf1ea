# @package _global_
defaults:
  - override /topology: market_feeder
  - override /algorithm: pj_admm
study: real_time_market
horizon: {steps: 24}
network: {distribution: linear}
market:
  appliances: {households: [10, 20]}
  generators: {buses: null}
  solar: {buses: null}
  wind: {buses: null}
  offers: ellipsoid
