"""Flow models: the equations and limits of a circuit."""
