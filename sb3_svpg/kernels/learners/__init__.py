"""Each learner's whole step as one call, built from the other folders."""
