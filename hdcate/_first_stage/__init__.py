"""Out-of-fold predictions of whatever models an estimand declares."""
