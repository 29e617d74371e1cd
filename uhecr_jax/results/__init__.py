"""What a run stores and cites, and the reading of that: results, references and checksums."""
