"""The cheap scores of features, each with its missing indicator if that counts."""

import numpy as np

from .._additive.main_effects import ColumnScores, MainEffects
from .._additive.responses import ScaledResiduals
from .._null.gamma import chernoff_exponent
from .features import PickableFeatures

# Derived from Bonferroni's correction for looking at the indicator too:
_CHOICE_COST = np.log(2)


class FeatureEffects(MainEffects):
    """Scores of features, where an incomplete one gets the best of its values, its indicator and
    both.
    """

    def __init__(self, features: PickableFeatures) -> None:
        super().__init__(features.binned, features.n)
        self.incomplete, indicators = features.incomplete, features.indicators
        self.of_indicators = None if indicators is None else MainEffects(indicators, features.n)

    def scores(self, *targets: ScaledResiduals) -> list[ColumnScores]:
        found = super().scores(*targets)
        if self.of_indicators is None:
            return found
        self.of_indicators.axes = self.axes
        for whole, marks in zip(found, self.of_indicators.scores(*targets), strict=True):
            values = ColumnScores._make(field[self.incomplete] for field in whole)
            squares, df = values.squares + marks.squares, values.df + marks.df
            both = ColumnScores(chernoff_exponent(squares, df).astype(np.float32), squares, df)
            options = np.array([values, marks, both])
            options[1:, 0] -= _CHOICE_COST
            best = options[options[:, 0].argmax(axis=0), :, np.arange(len(self.incomplete))]
            for field, chosen in zip(whole, best.T, strict=True):
                field[self.incomplete] = chosen
        return found
