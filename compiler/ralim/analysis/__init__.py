"""Questions about rules: check, audit, diff, explain, study."""
