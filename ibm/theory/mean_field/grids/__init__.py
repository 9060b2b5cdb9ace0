"""The mean field of whole distributions over traits and age, on grids that follow the population."""
