"""Jobs of VECTO, the European Commission's truck simulator, as a scenario's keys."""
