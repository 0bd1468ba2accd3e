"""Monte Carlo studies: what is run on each sample, and the plan that cuts the work into chunks."""
