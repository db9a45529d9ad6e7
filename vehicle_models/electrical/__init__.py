"""The vehicle's own electrical system: starter, alternator and loads around a battery."""
