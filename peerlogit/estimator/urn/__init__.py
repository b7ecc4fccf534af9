"""Columns of ids as Pólya's urns: counts of known outcomes, and what they predict."""
