"""Mixed states beyond memory: the mean of random low-rank runs, and its error."""
