"""The report: what a model found, in one HTML file for people who will never read a manifest.

`study` scores the events once. `marks` and `findings` put the result into words, `charts` into geometry, and the
templates into markup. Only the templates write HTML, and they escape all that they are given.
"""

from trainer.report.page import write_report

__all__ = ["write_report"]
