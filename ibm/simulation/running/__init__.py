"""Shares out replicates among threads or machines."""
