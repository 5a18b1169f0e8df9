"""The checks of a solver that come before any solving."""

import pytest

import wdnopt
from wdnopt.models.solvers import check_solver


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "cbc", "cplex_direct"])
def test_linear_solver_is_refused_for_a_nonlinear_model(solver):
    with pytest.raises(wdnopt.InputError, match=f'"{solver}" takes only linear models'):
        check_solver(solver, nonlinear=True)


@pytest.mark.parametrize("nonlinear", [False, True])
def test_missing_solver_is_refused(nonlinear):
    with pytest.raises(wdnopt.InputError, match="not available"):
        check_solver("no_such_solver", nonlinear=nonlinear)


@pytest.mark.parametrize("model", ["minlp", "minlp-quadratic"])
def test_size_refuses_before_it_writes_anything(two_loop, tmp_path, model):
    with pytest.raises(wdnopt.InputError, match="takes only linear models"):
        wdnopt.size(two_loop, method="minlp", parameters={"model": model, "solver": "highs"}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
