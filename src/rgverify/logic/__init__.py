"""Types, terms and what they mean, with no solver."""
