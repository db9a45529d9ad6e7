"""The truck's J1939 frames: sending them, and making signals of them."""
