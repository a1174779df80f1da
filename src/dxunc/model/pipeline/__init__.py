"""The steps from a setting to the fields of an estimate, by first order or by Monte Carlo."""
