"""Objectives, the solvers that minimise them, and `Estimator`, which joins the two."""
