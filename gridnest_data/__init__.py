"""What the other packages build on: the time line, time series, their readers, and the errors."""
