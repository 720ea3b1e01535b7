"""Whether rain is patchy enough for its correlogram of occurrence to describe rain areas."""

from dataclasses import dataclass

# Round values of ours. Under a tenth dry, the dry places are holes in the rain, and the fit measures those.
_DRY_SHARE = 0.1
# A small shower does have a short scale, so few wet values suffice: 30, or 1 % if that is fewer.
_WET_VALUES, _WET_SHARE = 30, 0.01


@dataclass
class Patchiness:
    """min(1, mean of min(dry share / 0.1, wet values / min(30, 1 % of all))) over partly wet fields.

    Each field is weighted by the variance of being wet, as it is in the correlogram of occurrence.
    """

    total: float = 0.0
    weight: float = 0.0

    def add(self, wet: int, valid: int) -> None:
        """Add a field with that many wet values among its valid ones."""
        dry_share = 1 - wet / valid
        variance = dry_share * (1 - dry_share)
        self.total += variance * min(dry_share / _DRY_SHARE, wet / min(_WET_VALUES, _WET_SHARE * valid))
        self.weight += variance

    @property
    def value(self) -> float:
        # Rounding keeps a dry share of exactly a tenth at 1.
        return min(round(self.total / self.weight, 12), 1.0) if self.weight else 0.0
