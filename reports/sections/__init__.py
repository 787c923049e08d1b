"""Sections that the reports of several kinds of study share."""
