import doctest

from tests.support.needs import ROOT


def test_the_examples_of_the_library_page(grids):
    result = doctest.testfile(
        str(ROOT / "docs" / "library.md"), False, optionflags=doctest.ELLIPSIS, encoding="utf-8"
    )
    assert result.attempted > 20
    assert result.failed == 0
