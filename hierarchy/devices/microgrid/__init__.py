"""Microgrids: a small recipe that becomes an aggregate model in its operator's process."""
