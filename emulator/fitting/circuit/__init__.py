"""Fitting the equivalent circuit to a lithium cell of any chemistry."""
