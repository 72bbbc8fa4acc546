"""What every layer may use: refusals that name their cause, and safe files."""
