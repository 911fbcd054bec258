"""Obligations to answers, through SMT-LIB."""
