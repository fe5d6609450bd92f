"""Errors, notices, progress, workers, compiling and safe writing. Nothing here knows of the subject."""
