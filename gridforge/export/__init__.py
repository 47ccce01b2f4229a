"""From a model to grids: where the nodes go, their values, and the proof that PROJ applies them rightly."""
