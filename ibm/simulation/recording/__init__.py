"""What is kept of a replicate as it runs."""
