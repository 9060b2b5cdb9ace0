"""Geometric and exponential growth: a textbook chapter's spreadsheets and census, and their individuals."""

from validation.studies.growth import census, founders, sheets


def run(study):
    sheets.run(study)
    census.run(study)
    founders.run(study)
