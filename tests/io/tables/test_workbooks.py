import pytest

from chargeseg.errors import InputError
from chargeseg.io.tables.table import read_table
from tablefiles import sheet_xml, write_workbook

COLUMNS = {"bus": [], "site": [], "share": []}


def read(tmp_path, *sheets, **options):
    return read_table(write_workbook(tmp_path / "book.xlsx", *sheets, **options), COLUMNS, required=["bus"])


def test_errors_and_formulas_with_no_value_are_not_empty(tmp_path):
    rows = """
        <row r="3"><c r="B3" t="e"><v>#REF!</v></c><c t="e"><f>NA()</f><v>#N/A</v></c></row>
        <row r="4"><c r="B4"><f>3+4</f><v>7</v></c><c r="C4" t="str"><f>""</f><v></v></c></row>
        <row r="9"><c r="B9"><f>B4</f><v/></c><c r="C9"><f>C4</f></c></row>
    """
    table = read(tmp_path, [["Read me"]], sheet_xml([[], ["", "bus", "site"]]) + rows)
    assert list(zip(table.lines, table.text("bus"), table.text("site"), strict=True)) == [
        (3, "#REF!", "#N/A"),
        (4, "7", ""),
        (9, "#NO_SAVED_VALUE!", "#NO_SAVED_VALUE!"),
    ]
    assert table.errors("site").tolist() == [True, False, True]


ROWS = [["", *COLUMNS], ["", 7, "Depot", 1], ["", "", "", 2], ["", "", "Yard", ""], ["", "", "", 4]]


def test_merged_names_are_filled_down(tmp_path):
    table = read(tmp_path, ROWS, merged=["B2:B4", "C2:C3", "C4:C5"])
    assert table.text("bus").tolist() == ["7", "7", "7", ""]
    assert table.text("site").tolist() == ["Depot", "Depot", "Yard", "Yard"]


def test_a_merged_amount_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 4: 'share' is merged with the cell above"):
        read(tmp_path, ROWS, merged=["D3:D4"])
