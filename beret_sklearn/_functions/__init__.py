"""The public functions. They check their input, call the engine, and return tables."""

from .shortcuts import BERETResult as BERETResult
