"""The bundled strategies. Each is a plain file, loaded just as a user's is."""
