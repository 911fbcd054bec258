"""Runs a system over all interleavings, within bounds."""
