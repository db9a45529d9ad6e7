"""An FMU as a user's code: its archive, its variables, and the process in which it runs."""
