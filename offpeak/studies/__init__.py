"""Studies: the paper's evaluation, replays of measured traffic, and their pictures."""
