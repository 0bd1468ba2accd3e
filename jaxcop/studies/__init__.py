"""`study`: what is run on each sample, the plan that cuts the work into chunks, and the result."""
