"""Syntax tree to rule IR: names and types resolved."""
