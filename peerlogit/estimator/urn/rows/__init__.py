"""From a table's rows to the ledger's terms: who they are, their groups and times."""
