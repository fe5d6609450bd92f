"""A law as a value: counts in, tests and reasons out. It knows of no model."""
