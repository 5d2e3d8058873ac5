"""Objectives, and the search for a plan."""
