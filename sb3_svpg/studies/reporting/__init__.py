"""From a study's tables to its figures and its page."""
