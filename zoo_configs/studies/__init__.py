"""The study files that ship with sb3-svpg."""
