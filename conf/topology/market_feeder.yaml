# @package _global_
# The real-time market's case: Baran and Wu's feeder, held within 4% of its nominal voltage.
topology: {name: feeder, file: case33bw, price: 300}
market:
  voltage_limits_pu: [0.96, 1.04]
