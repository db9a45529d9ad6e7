"""How time passes: the tick, and the paces at which it runs."""
