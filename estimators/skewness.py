"""Student's test for a mean of skewed values."""


def unskewed(t: float, skewness: float) -> float:
    """The cubic transformation of Hall (1992), for an estimate of that skewness."""
    return t + skewness * t**2 / 3 + skewness**2 * t**3 / 27 + skewness / 6
