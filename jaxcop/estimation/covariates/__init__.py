"""Dependence that varies with covariates: the link, the likelihood and its solver."""
