"""What a dynamic system is, and running it: stepping, sensitivities, the filter and ensembles."""
