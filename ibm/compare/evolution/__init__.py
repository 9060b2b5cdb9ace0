"""Evolution by rare mutations, where the theory guides or replaces the simulation."""
