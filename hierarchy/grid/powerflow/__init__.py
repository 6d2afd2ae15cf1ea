"""AC power flow. It checks schedules, so it shares no code with the models that make them."""

from hierarchy.grid.powerflow.problems import Flow, Problem, at_set_points, power_flow, power_flows

__all__ = ["Flow", "Problem", "at_set_points", "power_flow", "power_flows"]
