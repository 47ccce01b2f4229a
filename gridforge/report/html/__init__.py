"""report.html: one offline file, with its figures as inline SVG. `fit` and `network` each write one.

The figures are drawn here, since importing a plotting library alone takes longer than the whole report.
"""
