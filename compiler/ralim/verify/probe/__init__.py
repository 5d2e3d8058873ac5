"""Made-up cases that stand in for a CRAC when none is given."""
