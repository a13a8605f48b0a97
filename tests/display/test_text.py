import numpy as np
import pytest

import robfilt as rf
from robfilt.display import Ledger, expect_close
from robfilt.display.text import table_markdown


def test_a_table_rounds_numbers_and_keeps_text_as_text():
    row = [0.5, 8352.8, None, np.inf, "<b>a|b", "$|x|<1$"]
    last = table_markdown("abcdef", [row]).splitlines()[-1]
    assert last == r"| 0.500 | 8350 | – | $\infty$ | &lt;b>a\|b | $\vert x\vert \lt 1$ |"


def test_a_ledger_takes_only_the_five_verdicts():
    with pytest.raises(rf.ModelError, match="verdict"):
        Ledger().add("Theorem 1", "fine", "")


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "No answer yet"),
        ("two", "Expected numbers"),
        ([1, 2, 3], "Expected shape"),
        ([1, 2.1], r"Expected 2 for the gain at entry \[1\], not 2.1"),
        ([np.nan, 2], "not nan"),
    ],
)
def test_a_check_says_what_is_wrong(answer, message):
    with pytest.raises(AssertionError, match=message):
        expect_close(answer, [1, 2], "the gain")
