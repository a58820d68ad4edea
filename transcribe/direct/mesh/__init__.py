"""The refinement of an optimum: its meshes, and the arcs of its controls."""
