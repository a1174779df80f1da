"""From a file or a DataFrame to columns of results, and on to two groups. It knows no JAX and no study."""
