"""The figures of each result, and the report."""
