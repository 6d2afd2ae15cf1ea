"""Devices that users define: the public classes, and how they meet the contract of a batch."""
