# Billinton's six-bus system, with 5 distribution grids and 170 microgrids.
name: rbts
built_in: rbts
areas: from_file
load_profile: residential
ramp_per_hour: 0.5
microgrids: {ev_share: 0.3}
