"""Runs the stages on one file, and words the outcome."""
