from tests.safety_table import PAGE, updated


def test_the_manual_shows_the_table_that_the_kernel_uses():
    page = PAGE.read_text(encoding="utf-8")
    assert page == updated(page), "run make safety-table"
