"""Delimited text and workbooks, read into checked columns."""
