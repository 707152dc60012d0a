import numpy as np
import pandas as pd
import pytest

from dsgesens import DsgesensError, arguments


@pytest.mark.parametrize("value", [2, 2.0, np.float32(2), np.int64(2), np.array(2.0)])
def test_numbers_of_any_type_are_read(value):
    assert arguments.named_values("values", {"a": value}) == {"a": 2.0}


@pytest.mark.parametrize("value", ["2", True, None, [2], 2j, np.nan, np.inf, 10**400, np.ones(1)])
def test_nothing_else_passes_for_a_number(value):
    with pytest.raises(DsgesensError, match="The value of a must be a finite number"):
        arguments.named_values("values", {"a": value})


@pytest.mark.parametrize(
    "given",
    ["ab", ["ab"], {"ab": 1}, pd.Index(["ab"]), pd.Series({"ab": 1.0}), pd.Series(["ab"])],
)
def test_names_come_in_any_container(given):
    assert arguments.name_list("names", given) == ["ab"]


@pytest.mark.parametrize(
    ("check", "given", "message"),
    [
        (arguments.name_list, 3, "3 is no name"),
        (arguments.name_list, ["a", None], "None is no name"),
        (arguments.named_values, [1, 2], "must map names to values"),
        (arguments.named_values, {1: 2}, "strings as names"),
        (arguments.named_values, pd.Series([1, 2], ["a", "a"]), "a is listed twice"),
        (arguments.check_flag, "no", "True or False"),
        (arguments.check_flag, np.ones(2), "True or False"),
        (arguments.positive_number, 0, "a positive number"),
    ],
)
def test_mistakes_are_named(check, given, message):
    with pytest.raises(DsgesensError, match=message):
        check("it", given)
