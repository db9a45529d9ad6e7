"""cellrig: a hardware-in-the-loop emulator for battery cells."""
