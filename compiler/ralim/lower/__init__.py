"""Formulation and Case to a sparse Milp."""
