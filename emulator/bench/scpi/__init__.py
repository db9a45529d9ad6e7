"""Instruments that take text commands: sessions, and SCPI sources and loads as a tester."""
