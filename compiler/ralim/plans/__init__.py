"""A plan that is given: a RaoResult, the results of a day, the JSON of `solve`, or a table."""
