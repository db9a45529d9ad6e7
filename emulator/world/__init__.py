"""The SimPy world, its clock and its two paces."""
