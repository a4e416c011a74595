"""HTML pages about a run: the self-contained report, and the page on which its folder opens.

Start at report.py, then sections.py. run_page.py reuses those around saved figures.
"""
