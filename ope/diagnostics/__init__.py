"""How far a log can bear an evaluation: overlap, balance, calibration and competitive ratios."""
