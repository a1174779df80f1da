"""Questions on the engine: their requests, what a study supplies to them, and how they run on a grid."""
