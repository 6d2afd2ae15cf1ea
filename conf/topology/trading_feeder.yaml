# The flexibility-trading case: Baran and Wu's feeder. Each area has one aggregator.
name: feeder
file: case33bw
load_profile: residential
areas:
  - [1, 2, 3, 4, 5, 6, 19, 20, 21, 22, 23, 24, 25]
  - [7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18]
  - [26, 27, 28, 29, 30, 31, 32, 33]
