"""A run against the runs before it: drift, alerts, and the estimates over time."""
