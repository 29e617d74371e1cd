"""Measured tables: their classes, the public releases, and the reader of a user's own files."""
