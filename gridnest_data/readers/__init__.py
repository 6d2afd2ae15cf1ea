"""Readers of the files that users bring: text, tables, time series and charging logs."""
