"""Typed program to obligations: the trusted core."""
