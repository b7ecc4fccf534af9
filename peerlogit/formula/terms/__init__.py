"""From a formula's terms and a table's columns to the columns of X."""
