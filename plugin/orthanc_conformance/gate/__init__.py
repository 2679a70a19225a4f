"""The store gate: inspect, repair, and decide on each incoming object."""
