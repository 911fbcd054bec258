"""Checking a whole project: its files, its settings and its record of claims."""
