import numba

from vehicle_models.runtime import compiled, outlined


@outlined
def series(unused: float, x: float, terms: int) -> float:
    total = 0.0
    for term in range(terms):
        total += (x + term) ** 0.5 + (x * term) ** 0.25 + (x + 2 * term) ** 0.3 + (x + 3 * term) ** 0.7
        total += (x + term) ** 0.51 + (x * term) ** 0.26 + (x + 2 * term) ** 0.31 + (x + 3 * term) ** 0.71
        total += (x + term) ** 0.52 + (x * term) ** 0.27 + (x + 2 * term) ** 0.32 + (x + 3 * term) ** 0.72
    return total


@compiled
def ours(x: float, terms: int) -> float:
    return series(0.0, x, terms) + series(0.0, x + 1, terms + 1)


def test_numbas_own_compiler_can_call_what_one_of_our_programs_has_reshaped():
    """A user's strategy is compiled so."""
    wanted = ours(2.0, 5)
    theirs = numba.njit(lambda x, terms: series(1.0, x, terms) + series(1.0, x + 1, terms + 1))
    assert theirs(2.0, 5) == wanted
