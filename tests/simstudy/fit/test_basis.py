import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from simstudy.fit.basis import expand_basis, expanded_width


def test_the_papers_sixteen_features_give_175_columns():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(np.hstack([rng.normal(size=(50, 13)), rng.integers(2, size=(50, 3))]))
    assert expand_basis(frame).shape == (50, 175)
    assert expanded_width(frame) == 175


def test_the_splines_span_the_natural_cubics_with_knots_at_terciles():
    x = np.random.default_rng(0).lognormal(size=100)
    basis = expand_basis(pd.DataFrame({"x": x})).filter(like="spline").assign(one=1.0).to_numpy()
    spline = CubicSpline(np.quantile(x, [0, 1 / 3, 2 / 3, 1]), [1, -2, 3, 0], bc_type="natural")
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, spline(x))[0], spline(x), atol=1e-8)


def test_units_and_origins_change_nothing(people):
    frame = people[["age", "bmi", "région"]]
    changed = frame.assign(age=frame["age"] * 12 + 1900)
    pd.testing.assert_frame_equal(expand_basis(frame), expand_basis(changed), atol=1e-9)


def test_levels_interact_with_other_columns_only(people):
    basis = expand_basis(people[["smoker", "région"]])
    assert basis.shape[1] == 1 + 3 + 3
    product = basis["smoker"] * basis["région[Nord]"]
    np.testing.assert_allclose(basis["smoker:région[Nord]"], product)
