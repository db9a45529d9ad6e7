"""Physics only: no CAN, no SimPy, nothing from the emulator."""
