"""This package's adaptive test, whose statistics the tests in ``_designs`` use too."""
