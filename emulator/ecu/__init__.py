"""The emulated hybrid ECU. It knows only what the frames say."""
