"""CSE, CIM, flow-based and NC CRACs: what their documents say beyond OpenRAO's tables."""
