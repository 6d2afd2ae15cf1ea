"""Distributions, scenario sampling, time series and risk measures."""
