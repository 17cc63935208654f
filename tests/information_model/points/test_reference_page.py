from tools.point_reference import PAGE, page


def test_the_point_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run: python tools/point_reference.py"
