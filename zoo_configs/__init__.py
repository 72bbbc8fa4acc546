"""The rl-zoo configs that ship with sb3-svpg."""
