import numba

from pl_kolmogorian.problem.compiled import compiled


def test_a_function_with_nowhere_to_cache_is_still_compiled():
    # A function without a file has no cache folder, like one in a read-only installation.
    function = compiled(eval("lambda x: 1.0 / x"))
    assert numba.extending.is_jitted(function)
    assert (function(4.0), function(0.0)) == (0.25, float("inf"))
