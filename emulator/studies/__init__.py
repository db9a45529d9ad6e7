"""Many runs: sweeps and fleets."""
