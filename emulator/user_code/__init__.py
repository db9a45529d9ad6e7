"""A user's function, named as `file.py:name`: loading it, compiling it, and finding the line of its errors."""
