"""`dx.propagate`: the engine for any function of named uncertain inputs, after the GUM (JCGM 100 and 101)."""
