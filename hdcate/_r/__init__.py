"""Lee, Okui and Whang's estimator as R computes it, reached through rpy2."""
