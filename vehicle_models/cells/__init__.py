"""Battery cells: electrical behaviour and heat."""
