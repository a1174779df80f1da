"""The interactive explorer, on Shiny. It holds widgets and no formula."""
