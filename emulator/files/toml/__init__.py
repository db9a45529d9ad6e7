"""TOML files, with errors that name the line."""
