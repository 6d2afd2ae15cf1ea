# IEEE 118, with copies of the 33-bus feeder in place of some of its load.
name: ieee118
built_in: scale
feeders: 10
load_profile: residential
ramp_per_hour: 0.5
microgrids: {ev_share: 0.3}
