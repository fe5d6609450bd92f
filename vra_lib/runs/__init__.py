"""A run from start to finish: its parameters, the pipeline, and the folder that stores it."""
