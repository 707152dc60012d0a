import pytest

import dsgesens as ds


def test_a_warning_points_at_the_users_own_line():
    with pytest.warns(ds.DsgesensWarning, match="did not converge") as raised:
        ds.estimate(ds.load_model("quickstart"), max_iterations=1)
    assert {warning.filename for warning in raised} == {__file__}
