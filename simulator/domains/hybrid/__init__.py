"""Regions in EMT within a grid in RMS: their extent, their cases, and what stands for the other side."""
