"""The tests that ``method`` names, each in a folder with its statistics."""

from .adaptive.method import Adaptive
from .base import Method
from .beret.method import Beret, Bet

METHODS: dict[str, type[Method]] = {method.name: method for method in (Beret, Bet, Adaptive)}
