# IEEE 118, with RBTS feeders in place of its load.
name: ieee118
built_in: ieee118
load_profile: residential
ramp_per_hour: 0.5
microgrids: {ev_share: 0.3}
