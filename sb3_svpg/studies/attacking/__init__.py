"""Small changes of an observation that are chosen to mislead a model."""
