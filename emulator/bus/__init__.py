"""CAN frames, their codecs and their links."""
