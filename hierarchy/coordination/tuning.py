"""The constants of the three kinds of boundary. They have no units, so no case needs its own."""

from hierarchy.coordination.window import Tuning

# Between an area and its distribution systems, generators and microgrids.
OUTER = Tuning(
    relaxation=1.3,
    first_penalty=2.5,
    first_low=0.07,
    least_low=0.01,
    most_low=2.0,
    least_high=0.8,
    most_high=100.0,
    width=60.0,
    bias=1.2,
    gain=0.6,
    trend=0.3,
    balance=0.15,
    rise=3.0,
    fall=4.0,
    finish=0.7,
    lag=float("inf"),
)
# Between a lower grid and its children. They must keep following the outer level to the end.
INNER = OUTER._replace(
    relaxation=1.38,
    first_penalty=0.7,
    first_low=0.1,
    least_low=0.005,
    most_low=1.0,
    least_high=3.5,
    width=15.0,
    gain=0.3,
    trend=0.35,
    balance=0.0,
    finish=0.0,
)
# Between areas, where the network's equations make some directions all but rigid.
TIES = OUTER._replace(
    relaxation=1.2,
    first_penalty=0.1,
    first_low=0.1,
    least_low=5e-4,
    most_low=100.0,
    most_high=3e4,
    width=1e9,
    bias=1.0,
    gain=0.35,
    balance=0.0,
    rise=2.5,
    fall=2.5,
    finish=0.0,
    lag=5.0,
)
