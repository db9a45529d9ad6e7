"""The `kalman` estimator: a bank of Kalman filters on the cell model."""
