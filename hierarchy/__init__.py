"""Multi-period economic dispatch across transmission, distribution and microgrids."""
