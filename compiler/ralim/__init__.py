"""A compiler from usage rules for remedial actions to MILP and its specification."""
