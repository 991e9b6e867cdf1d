"""`keep_rows=False`: a fit whose memory does not grow with the rows.

The first stage learns from a sample of bounded size. Every row is then scored where it lies, and
the scores come back as the means of small random pools, on which the second stage runs as on rows.
"""
