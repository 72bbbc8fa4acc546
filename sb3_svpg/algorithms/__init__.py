"""The algorithms: rollouts, returns and updates."""
