"""Monitors for a lead-acid battery: they tell its charge, its health and whether it can start an engine."""
