"""The papers' algorithms for a market on one linear network: `dual` and `pj_admm`.

Equation numbers are those of docs/markets.md.
"""
