"""What users write (scenario, bench, profile), and the one check of it."""
