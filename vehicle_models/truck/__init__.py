"""A conventional truck, driven forward along a route."""
