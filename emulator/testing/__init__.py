"""Scenarios as tests: suites and JUnit."""
