"""Aggregate models of fleets and demand, and their split back among devices."""
