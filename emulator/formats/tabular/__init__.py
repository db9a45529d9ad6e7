"""The parts of the table reader. Its interface is emulator.formats.table."""
