"""Debiased inference for the logistic partially linear model."""
