"""Flexibility trading between end users, aggregators and a distribution company."""
