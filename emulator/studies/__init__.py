"""Many runs: test suites, sweeps and fleets."""
