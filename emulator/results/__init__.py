"""The run folder, and its exports."""
