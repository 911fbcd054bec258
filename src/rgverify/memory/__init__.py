"""Weak memory: what may overtake what, and the obligations that make that harmless."""
