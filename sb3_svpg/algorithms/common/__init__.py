"""What every algorithm shares: reading an env, saving, seeding, logs and novelty."""
