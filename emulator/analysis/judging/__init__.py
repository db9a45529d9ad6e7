"""Judging a battery sensor by the three criteria of Andersson's thesis: SOC, SOF and SOH."""
