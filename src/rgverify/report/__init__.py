"""Results to text and to the formats of other tools."""
