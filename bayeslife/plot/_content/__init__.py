"""What is drawn: the results, their groups, and their fitted and observed curves."""
