"""What an ensemble knows of each of its members."""

# In a signature: the statistic is constant, or it equals no other.
NO_TEST, UNIQUE = 0, -1


class Member:
    """One statistic, or several that share their work. Larger means more dependent.

    A member gives each statistic a *signature*. Two with the same positive one are the same test
    on these margins, and so share no level.
    """

    names: tuple[str, ...]
    is_quadratic = False  # grows as the square of a sum over rows
    is_approximate = False  # stands in for a statistic that needs an n x n array
    has_exact_tail = False  # log_tail holds however few the counts
    can_permute = True
