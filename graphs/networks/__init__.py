"""The communication graphs of fleets."""
