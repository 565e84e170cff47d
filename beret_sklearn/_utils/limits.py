"""Sizes at which the algorithms change or a request is refused; see docs/large-data.md."""

# Our choice:
MIN_ROWS = 4
MAX_ROWS = 100_000_000
MAX_DEPTH = 8
MAX_PROJECTIONS = 10_000
MAX_PERMUTATIONS = 10_000_000
MAX_CLASSES = 1024
MAX_TABLE_ENTRIES = 2**25
MAX_PROJECTED_VALUES = 2**29
MAX_INDICATOR_VALUES = 2**27
MAX_ADJUSTED_CLASSES = 256
MAX_CROSSED_STRATA = 2048  # that cut across subjects, if the rows are few enough
MAX_PRODUCT_VALUES = 2**27
MAX_PAIRWISE_COLUMNS = 10_000
MAX_MUTUAL_VARIABLES = 200
MAX_ENUMERATED_CELLS = 1024  # of a table that gets an exact p-value
# Past this many rows no n x n array is built, and "auto" stops permuting.
MODERATE_ROWS = 2000
# Past this many series, values are ranked across them all, and shifts are refused.
FEW_SERIES = 10
# Past this many classes, a regression may keep a column's indicators sparse.
MOST_DENSE_CLASSES = 16


def check_at_most(name: str, value: int, limit: int, advice: str) -> None:
    """Refuse a request that is past a limit, saying what to change."""
    if value > limit:
        raise ValueError(f"{name} is {value:,}, above the limit of {limit:,}. {advice}")


def check_settings(d_max: int, m: int, n_permutations: int = 0) -> None:
    """Apply the limits that need no data."""
    check_at_most("d_max", d_max, MAX_DEPTH, "Lower d_max: tables grow as 4**d_max.")
    check_at_most("m", m, MAX_PROJECTIONS, "Lower m.")
    check_at_most(
        "n_permutations",
        n_permutations,
        MAX_PERMUTATIONS,
        'Lower it; calibration="asymptotic" gives arbitrarily small p-values.',
    )


def check_size(
    n_rows: int, n_projections: int, d_max: int, n_classes: int, as_indicators: bool
) -> None:
    """Apply the limits on the arrays that a fit is about to build."""
    entries = n_projections * 2**d_max * max(2**d_max, n_classes)
    check_at_most("The size of the tables", entries, MAX_TABLE_ENTRIES, "Lower m or d_max.")
    check_at_most(
        "m times the number of rows",
        n_projections * n_rows,
        MAX_PROJECTED_VALUES,
        "Lower m, or fit on a sample of the rows.",
    )
    if as_indicators:
        advice = "Merge rare classes, or use the default method and linear_test."
        check_at_most("Rows times classes", n_rows * n_classes, MAX_INDICATOR_VALUES, advice)
