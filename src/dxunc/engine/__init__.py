"""The engine: a question is a pure function of a population, and a study supplies the population and its errors."""
