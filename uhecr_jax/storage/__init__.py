"""Files, folders of results, the cache and downloads."""
