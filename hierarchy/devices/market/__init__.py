"""The participants of the day-ahead and the real-time market."""
