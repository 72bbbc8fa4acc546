"""From a study file to jobs, and from those to tables on disk."""
