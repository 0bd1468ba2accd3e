"""Test statistics, standard errors and the tail estimator."""
