"""The toolkit that walks are written with: lanes, random streams and exact arithmetic."""
