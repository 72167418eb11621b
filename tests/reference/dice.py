"""Random numbers for the cases: short ones, with a character that a whole case shares."""

import random


class Dice(random.Random):
    def __init__(self, seed):
        super().__init__(seed)
        self.richness = self.choice((0.5, 1.0, 1.0, 1.6))  # some cases have few features, and some many
        self.has_wide_range = self.random() < 0.2  # of prices and intensities
        self.has_ties = self.random() < 0.2

    def chance(self, probability):
        return self.random() < probability

    def feature(self, probability):
        return self.chance(probability * self.richness)

    def number(self, low, high, times=1.0):
        """Of four digits, to be read and typed in when a case is debugged."""
        return float(f"{self.uniform(low, high) * times:.4g}")

    def magnitude(self, low, high):
        """A power of ten between the two exponents."""
        return self.number(1, 1, times=10 ** self.uniform(low, high))

    def price(self):
        if self.feature(0.1):
            return self.number(-40, -1)
        if self.has_ties:
            return self.choice((20.0, 50.0))
        return self.magnitude(-0.5, 3.8) if self.has_wide_range else self.number(5, 120)

    def intensity(self):
        if self.has_ties:
            return self.choice((0.0, 0.5, 0.5))
        return self.magnitude(-2.5, 0.5) if self.has_wide_range else self.number(0.1, 1.1)
