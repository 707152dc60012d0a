import pytest

import dsgesens as ds


@pytest.mark.filterwarnings("ignore::dsgesens.DsgesensWarning")
@pytest.mark.parametrize(
    ("estimate", "sentence"),
    [
        (2, "Were b 1% higher, a would fall by about 1.5%."),
        (-2, "Were b 1% higher, a would fall by about 1.5%."),
        (0.002, "The elasticity of a to b is -1,500."),
    ],
)
def test_an_elasticity_in_words(estimate, sentence):
    audit = ds.audit_jacobians([[1], [0]], [[1], [1]], "identity", {"a": estimate}, {"b": 3})
    assert sentence in str(audit)
