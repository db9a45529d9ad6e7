"""The virtual DC/DC tester."""
