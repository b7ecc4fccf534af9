"""The scikit-learn class, its input checks, who the rows are, prediction (private)."""
