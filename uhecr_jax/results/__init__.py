"""What a run stores and cites, and the reading of that: results, tables, references, checksums."""
