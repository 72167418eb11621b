"""What to do while margins do not fit: try other taps, raise the price of a shortfall, and in the end give up."""

from ppdispatch.studies.chance.improving import Promise

# In typical costs. A high price from the start would let one misjudged margin move a plan far.
_LEAST_PRICE = 10.0
_GREATEST_PRICE = 1e4
_GROWTH = 10.0
_ABOVE_MULTIPLIERS = 3.0  # a price above those of all margins is enough
_STAYS = 0.7  # a shortfall that keeps this share of itself has not shrunk
_LARGE = 0.02  # a smaller one may be no more than the last round's error
_PATIENCE = 3  # rounds at the greatest price, while limits on the steps hold the plan back


class Shortfall:
    """It follows the rounds of one search."""

    def __init__(self, has_taps: bool) -> None:
        self.price = _LEAST_PRICE
        self.asks_for_taps = False
        self._has_taps = has_taps
        self._last = 0.0
        self._stays_at_greatest_price = 0

    @property
    def is_dear(self) -> bool:
        return self.price > _LEAST_PRICE

    def follow(self, promise: Promise, tried_taps: bool) -> None:
        """Taps are tried in at most every other round, and the price rises only if they have not helped."""
        lack = promise.lack.sum()
        has_stayed = lack > _STAYS * self._last > 0
        self._last = lack
        self.asks_for_taps = bool(self._has_taps and (has_stayed or lack > _LARGE) and not tried_taps)
        if not lack:
            self._stays_at_greatest_price = 0
            self.price = min(max(_ABOVE_MULTIPLIERS * promise.price.max(), _LEAST_PRICE), self.price)
        elif has_stayed and self.price >= _GREATEST_PRICE:
            self._stays_at_greatest_price += 1
        elif has_stayed and not self.asks_for_taps:
            self.price = min(_GROWTH * self.price, _GREATEST_PRICE)

    def is_final(self, is_held_back: bool) -> bool:
        return self._stays_at_greatest_price >= (_PATIENCE if is_held_back or self._has_taps else 1)
