"""Fitting a cell to measurements, and replaying measurements through a cell."""
