"""Made-up cases that take the place of a CRAC when none is given."""
