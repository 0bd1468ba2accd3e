"""One file for each public verb: check the input, run the batch, build the result."""
