"""The machinery of a report: its parts, its figures, the page and the terminal summary."""
