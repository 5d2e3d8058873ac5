"""Reasoning about rules without flows: check, audit, diff and conflicts."""
