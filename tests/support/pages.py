"""The text of a report."""

import html

from mgcompile.reporting.page import write_report


def page_of(case, result, folder, stop=None):
    write_report(case, result, folder / "r.html", stop)
    return html.unescape((folder / "r.html").read_text("utf-8"))
