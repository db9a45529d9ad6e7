"""Fitting the ageing law to check-ups, and predicting them: cell fit-ageing and cell age."""
