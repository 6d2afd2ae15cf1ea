"""Scenarios of vehicles, demand and sunshine, and measures of their risk."""
