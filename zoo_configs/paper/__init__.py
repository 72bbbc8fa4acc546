"""The paper's method, with its settings."""
