# @package _global_
defaults:
  - override /topology: trading_feeder
study: flexibility_trading
horizon: {steps: 24}
