"""Collects rule files as tests."""
