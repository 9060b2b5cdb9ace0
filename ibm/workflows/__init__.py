"""What uses both the simulation and the theory."""
