"""The Ground and the method, cut from the file, fit a plain array."""

import runpy

import literal
import numpy as np
import pytest
from common import METHODS, ROOT, SHAPES, correlated
from numpy.testing import assert_allclose


@pytest.fixture(scope="module")
def method_alone(tmp_path_factory):
    path = tmp_path_factory.mktemp("alone") / "method.py"
    path.write_text((ROOT / "pspca.py").read_text(encoding="utf-8").partition("# PART 3")[0], encoding="utf-8")
    return runpy.run_path(str(path), run_name="method")


def test_the_first_two_parts_are_the_method(method_alone):
    assert "spca" not in method_alone and "_Table" not in method_alone
    for shape in SHAPES.values():
        X = literal.standardised(correlated(*shape))
        problem = method_alone["_Problem"].of_array(X / np.linalg.norm(X))
        for method in METHODS:
            plan = method_alone["_Plan"]([0.95] * 3, [None] * 3, [None] * 3, [None] * 3, method=method)
            fields = method_alone["_Solver"](problem, plan, rows=len(X)).solve(plan).fields(deviation=1)
            supports, loadings = literal.spca(X, 3, method=method)
            assert [support.tolist() for support in fields["support"]] == supports
            assert_allclose(fields["loadings"], loadings, atol=1e-8)
            assert_allclose(fields["retained"], literal.audit(X, loadings)["retained"], atol=1e-8)
