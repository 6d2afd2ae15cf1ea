"""Where operators run: in this process or in Ray actors."""
