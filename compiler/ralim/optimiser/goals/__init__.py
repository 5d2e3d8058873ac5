"""The search by a rule file's goals, one level after another, for one time or many."""
