"""Who some rows are, where no column of ids says so. With ids, none of this runs."""
