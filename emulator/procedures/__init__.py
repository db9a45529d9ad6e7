"""Steps and tests, as SimPy generators."""
