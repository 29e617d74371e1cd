"""The solver's linear map, taken once for the rows that the data need. Start with `rows`."""
