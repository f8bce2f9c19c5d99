"""Speed and accuracy: the asv suite, the comparison with peers, and the paper's experiments."""
