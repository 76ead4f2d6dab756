"""Map what a dynamical model does, everywhere in its parameter space."""
