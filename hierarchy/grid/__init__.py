"""Network data, readers, power flow and flow models."""
