"""Algorithms that bring operators to one schedule and one set of prices."""
