"""Formulation to documents."""
