"""Files in, and the run folder out."""
