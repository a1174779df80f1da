"""From raw results to a study, and checks of how well it fits them."""
