"""Finds the weakest orderings that suffice, and writes them into the text."""
