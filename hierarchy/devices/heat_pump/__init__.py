"""Houses that heat pumps keep warm, as a part of microgrids."""
