"""Flows and sensitivities. The only package that imports pypowsybl."""
