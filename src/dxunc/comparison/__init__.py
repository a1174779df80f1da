"""Which test is better: two tests compared, and many markers screened."""
