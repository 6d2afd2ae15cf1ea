"""The rolling horizon: clear the market, apply its first step, and clear again."""
