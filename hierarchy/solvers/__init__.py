"""A cvxpy statement, compiled once and solved many times by Clarabel or Ipopt."""
