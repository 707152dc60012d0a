from dsgesens.report.blocks import Bullets, Paragraph, Table, attached_lines, page
from dsgesens.report.display import Displayed, page_of, terminal_text

FULL_LINE = "word " * 15 + "last."


class Example(Displayed):
    def _page(self):
        return page(
            Paragraph(FULL_LINE),
            *attached_lines(["Not the rest of that line."]),
            Paragraph(""),
            None,
            Bullets([], "Warnings"),
            Bullets([FULL_LINE], "Notes"),
            Table("Values", ["", "value"], [["a", "1.5"]], "<>"),
        )


def test_a_terminal_gets_the_blocks_that_have_something_to_show():
    parts = repr(Example()).split("\n\n")
    assert parts[:2] == [
        f"{FULL_LINE}\nNot the rest of that line.",
        f"Notes\n- {FULL_LINE[:74]}\n  last.",
    ]
    assert [part.split() for part in parts[2:]] == [["Values", "value", "-" * 8, "a", "1.5"]]


def test_a_notebooks_paragraphs_do_not_depend_on_where_a_terminal_wraps():
    shown = Example()._repr_html_()
    assert f">{FULL_LINE}</p>" in shown and ">Not the rest of that line.</p>" in shown


def test_pages_follow_one_another():
    assert terminal_text(page_of(Example(), Example())) == f"{Example()}\n\n{Example()}"
