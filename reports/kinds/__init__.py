"""What the report of each kind of study says. Each module has a `document` function."""
