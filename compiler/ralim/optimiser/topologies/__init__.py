"""Listing the legal topologies and ranking them, with no MILP."""
