"""`jaxcop bench`: the same work, timed on each device and in each precision."""
