"""Results to text and to the formats of other tools.

A report whose path is empty holds errors about the run as a whole.
"""

FORMATS = ("text", "json", "junit", "sarif", "github", "html")
