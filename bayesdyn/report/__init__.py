"""Plots and the HTML report, from plain pandas and xarray data."""
