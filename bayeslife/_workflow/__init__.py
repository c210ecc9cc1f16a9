"""The public calls, which run fits and compare them."""
