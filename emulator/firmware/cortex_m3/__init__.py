"""Firmware that was built for a Cortex-M3, on the core that Unicorn emulates."""
