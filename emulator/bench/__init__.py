"""The world in real time, on real buses."""
