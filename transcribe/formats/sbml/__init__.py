"""Models in SBML, as BioModels publishes them."""
