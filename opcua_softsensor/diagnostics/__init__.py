"""One set of scores, and one verdict on them."""
