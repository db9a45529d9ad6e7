"""State estimators, behind one interface."""
