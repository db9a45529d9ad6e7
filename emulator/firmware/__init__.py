"""C firmware as the BMU: building it, and running it in lockstep."""
