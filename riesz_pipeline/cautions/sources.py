"""Warnings about what a file's format hides."""

from riesz_pipeline.cautions.caution import Caution

OF_SOURCES = {
    "spreadsheet_errors": Caution(
        "Cells of a workbook hold an error such as #REF!, or a formula that was never calculated",
        "Correct the cells, and save the workbook from a spreadsheet program. If an error does mean "
        "missing, list it in read.missing.",
        {
            "error": "Column '{name}' has the error {error}, which is read as missing, in {rows}.",
            "formula": "Column '{name}' has formulas that were never calculated, and so are read as zero "
            "or missing, in {rows}.",
        },
    ),
    "cut_file": Caution(
        "A SAS transport file ends with a whole row, but not with a whole record of 80 bytes",
        "Compare the number of rows with the sender's, or fetch the file again.",
        {"": "'{name}' may have been cut short, since it does not end as a transport file should."},
    ),
    "date_as_number": Caution(
        "A Stata, SAS or SPSS date is used where a number is needed",
        "If calendar time is what you mean, list the column under read.numbers. For an age or a duration, "
        "derive it under `prepare`, with years_between or days_between.",
        {"": "The dates in {columns} are used as the numbers that the file stores, such as days since 1960."},
    ),
    "mixed_time_units": Caution(
        "A Stata column counts weeks, months, quarters or half-years, and another column has another unit",
        "To compare or subtract them, make them daily dates in Stata, as with dofm(). If the count is what "
        "you mean, list the column under read.numbers.",
        {"": "Column '{name}' counts {unit}, so it can't be compared with the dates in '{other}'."},
    ),
}
