"""The studies that `paper_studies.py` runs."""
