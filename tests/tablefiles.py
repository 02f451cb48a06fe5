"""Writing small tables in the forms that users have."""

import csv
import gzip
import io
import json
import zipfile
from xml.sax.saxutils import escape

import pyarrow as pa
import pyarrow.parquet as pq

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006/relationships"


def write_rows(path, rows, delimiter=",", encoding="utf-8", newline="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=newline).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


def sheet_xml(rows):
    """Up to 52 columns. Strings become text cells and numbers become number cells."""

    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t xml:space="preserve">{escape(value)}</t></is></c>'
        return f'<c r="{place}"><v>{value}</v></c>'

    return "".join(
        f'<row r="{line}">'
        + "".join(
            cell(f"{'A' * (i // 26)}{chr(65 + i % 26)}{line}", value)
            for i, value in enumerate(row)
            if value != ""
        )
        + "</row>"
        for line, row in enumerate(rows, 1)
    )


def write_workbook(path, *sheets, dimension="A1", shared_strings=(), merged=()):
    """Each sheet is a list of rows, or their XML."""
    numbers = range(1, len(sheets) + 1)
    listing = "".join(f'<sheet name="Sheet{n}" sheetId="{n}" r:id="r{n}"/>' for n in numbers)
    links = "".join(
        f'<Relationship Id="r{n}" Type="{_OFFICE}/worksheet" Target="worksheets/sheet{n}.xml"/>'
        for n in numbers
    )
    root = f'<Relationship Id="r" Type="{_OFFICE}/officeDocument" Target="xl/workbook.xml"/>'
    strings = "".join(f"<si><t>{text}</t></si>" for text in shared_strings)
    merges = "".join(f'<mergeCell ref="{cells}"/>' for cells in merged)
    parts = {
        "_rels/.rels": f'<Relationships xmlns="{_PACKAGE}">{root}</Relationships>',
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_OFFICE}">'
        f"<sheets>{listing}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": f'<Relationships xmlns="{_PACKAGE}">{links}</Relationships>',
        "xl/sharedStrings.xml": f'<sst xmlns="{_MAIN}">{strings}</sst>',
    }
    for n, sheet in zip(numbers, sheets, strict=True):
        rows = sheet if isinstance(sheet, str) else sheet_xml(sheet)
        parts[f"xl/worksheets/sheet{n}.xml"] = (
            f'<worksheet xmlns="{_MAIN}"><dimension ref="{dimension}"/>'
            f"<sheetData>{rows}</sheetData><mergeCells>{merges}</mergeCells></worksheet>"
        )
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            # A bare ZipInfo has a fixed date, so the bytes are the same in every run.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return path


def write_json(path, value, encoding="utf-8"):
    path.write_text(json.dumps(value, ensure_ascii=False, indent=1), encoding=encoding)
    return path


def write_records(path, records, form):
    """`form` is csv, xlsx, json, jsonl or parquet, with or without .gz. Only the last three can nest."""
    rows = [list(records[0]), *(["" if v is None else v for v in record.values()] for record in records)]
    writers = {
        "csv": lambda: write_rows(path, rows),
        "xlsx": lambda: write_workbook(path, rows),
        "json": lambda: write_json(path, records),
        "jsonl": lambda: path.write_text("".join(json.dumps(record) + "\n" for record in records)),
        "parquet": lambda: pq.write_table(pa.Table.from_struct_array(pa.array(records)), path),
    }
    writers[form.removesuffix(".gz")]()
    if form.endswith(".gz"):
        path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    return path
