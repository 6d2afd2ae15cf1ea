"""The day-ahead and the real-time market."""
