import inspect
import re

import pytest

from pymc_sbfa import plots, posterior

FUNCTIONS = [
    function
    for module in (posterior, plots)
    for _, function in inspect.getmembers(module, inspect.isfunction)
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_each_parameter_is_described_once_and_in_order(function):
    section = function.__doc__.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    described = ", ".join(re.findall(r"(?m)^(\w.*?) : ", section))
    assert described == ", ".join(inspect.signature(function).parameters)
