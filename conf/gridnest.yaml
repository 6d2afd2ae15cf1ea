# The groups. Every other key has its default in hierarchy/settings: see `gridnest --cfg job`.
# The study comes last, so that it can choose among the groups above it.
defaults:
  - _self_
  - topology: rbts
  - algorithm: admm
  - uncertainty: paper
  - runtime: local
  - study: dispatch
