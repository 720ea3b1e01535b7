"""Scores with Monte Carlo errors. One storm gives sums; pooled sums give metrics."""
