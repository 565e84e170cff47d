"""Members that take the classes of y in their order, beside those that take them as they come."""

from ..._memo import remembered
from ..._ranking.pairs import Margins, Pairs
from ..._types import Floats
from .base import PairMember


def ordered_names(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"{name}, y ordered" for name in names)


class InOrder(PairMember):
    def __init__(self, member: PairMember) -> None:
        self.member, self.names = member, ordered_names(member.names)
        self.is_quadratic = member.is_quadratic

    def statistics(self, pairs: Pairs) -> Floats:
        return self.member.statistics(in_order(pairs))

    def log_tail(self, pairs: Pairs, statistics: Floats) -> Floats:
        return self.member.log_tail(in_order(pairs), statistics)


@remembered
def in_order(pairs: Pairs) -> Pairs:
    return Pairs(pairs.x, _ordered(pairs.y), pairs.pieces)


@remembered
def _ordered(margins: Margins) -> Margins:
    return Margins(margins.arrays._replace(n_classes=0 * margins.arrays.n_classes))
