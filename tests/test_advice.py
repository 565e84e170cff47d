"""The advice in messages can be followed, and holds the level on data with no effect."""

import importlib
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

with mock.patch.object(sys, "path", [str(Path(__file__).parents[1] / "benchmarks"), *sys.path]):
    advice = importlib.import_module("advice")


def messages_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            call()
        except ValueError as error:
            return str(error)
    return " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize("words", advice.CASES)
def test_the_advice_is_given_and_leads_to_no_further_message(rng, words):
    call, ways = advice.CASES[words](rng)
    assert words in messages_of(call)
    for name, follow in ways.items():
        assert name.startswith("not advised") or not messages_of(follow), name


@pytest.mark.slow
@pytest.mark.parametrize("words", advice.CASES)
def test_following_the_advice_holds_the_level(words):
    for name, shares in advice.rejections(words, 100, with_unadvised=False).items():
        error = max(shares.std() / np.sqrt(len(shares)), 0.005)
        assert 0 < shares.mean() < 0.05 + 3 * error, name
